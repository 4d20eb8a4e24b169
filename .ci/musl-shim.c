/* What Debian's libstdc++ and libgcc take from glibc, and musl has not got. For building and testing only. */
typedef unsigned long size_t;

long getrandom(void *, size_t, unsigned);
unsigned long getauxval(unsigned long);
size_t strftime_l(char *, size_t, const char *, const void *, void *);

char __libc_single_threaded;

/* libgcc has these itself, under versions that musl does not look for. */
unsigned __cpu_model[4];
int __cpu_indicator_init(void) { return 0; }

/* A destructor that is never run leaks what one thread held, and no more. */
int __cxa_thread_atexit_impl(void (*destructor)(void *), void *object, void *library) { return 0; }

/* No C++ exception can be caught without it. Bun throws none. */
int _dl_find_object(void *address, void *result) { return -1; }

unsigned long __getauxval(unsigned long type) { return getauxval(type); }

unsigned arc4random(void) {
  unsigned value = 0;
  getrandom(&value, sizeof value, 0);
  return value;
}

size_t __strftime_l(char *text, size_t size, const char *format, const void *time, void *locale) {
  return strftime_l(text, size, format, time, locale);
}
