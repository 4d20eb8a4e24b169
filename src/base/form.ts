/**
 * A form describes how a value is stored in JSON, field by field. It checks what it reads, and a form for a type does
 * not compile unless it names each of that type's fields.
 */
import { isRecord } from "./shape";

export interface Form<T> {
  /** Throws an error that names the field, by its `path`, if the JSON has another shape. */
  read(json: unknown, path: string): T;
  write(value: T): unknown;
  /** The name of the field in the JSON, where that is not its name in the code. */
  readonly storedName?: string;
}

function refuse(json: unknown, path: string, expected: string): never {
  throw new Error(`${path} is ${json === undefined ? "missing" : `not ${expected}`}`);
}

/** A value that is stored in the JSON unchanged. */
export function checked<T>(expected: string, isRight: (json: unknown) => json is T): Form<T> {
  return { read: (json, path) => (isRight(json) ? json : refuse(json, path, expected)), write: (value) => value };
}

export const text = checked("text", (json) => typeof json === "string");
export const number = checked("a number", (json) => typeof json === "number");
export const flag = checked("true or false", (json) => typeof json === "boolean");
const anyList = checked<unknown[]>("a list", Array.isArray);
const anyObject = checked("an object", isRecord);

export function among<const T extends string | boolean>(...values: readonly T[]): Form<T> {
  return checked(`one of ${values.join(", ")}`, (json): json is T => values.some((value) => value === json));
}

export function optional<T>(form: Form<T>): Form<T | undefined> {
  return {
    read: (json, path) => (json === undefined ? undefined : form.read(json, path)),
    write: (value) => (value === undefined ? undefined : form.write(value)),
  };
}

export function nullable<T>(form: Form<T>): Form<T | null> {
  return {
    read: (json, path) => (json === null ? null : form.read(json, path)),
    write: (value) => (value === null ? null : form.write(value)),
  };
}

export function list<T>(form: Form<T>): Form<readonly T[]> {
  return {
    read: (json, path) => anyList.read(json, path).map((item, index) => form.read(item, `${path}[${index}]`)),
    write: (items) => items.map((item) => form.write(item)),
  };
}

/** A list of pairs, as a `Map` gives them. */
export function pairs<Key, Value>(key: Form<Key>, value: Form<Value>): Form<readonly [Key, Value][]> {
  return list<[Key, Value]>({
    read(json, path) {
      const [first, second] = anyList.read(json, path);
      return [key.read(first, `${path}[0]`), value.read(second, `${path}[1]`)];
    },
    write: ([first, second]) => [key.write(first), value.write(second)],
  });
}

/** An object whose keys are data. */
export function dictionary<T>(form: Form<T>): Form<Record<string, T>> {
  return {
    read: (json, path) =>
      Object.fromEntries(
        Object.entries(anyObject.read(json, path)).map(([key, one]) => [key, form.read(one, `${path}.${key}`)]),
      ),
    write: (values) => Object.fromEntries(Object.entries(values).map(([key, one]) => [key, form.write(one)])),
  };
}

export const storedAs = <T>(storedName: string, form: Form<T>): Form<T> => ({ ...form, storedName });

export type Fields<T> = { readonly [Name in keyof Required<T>]: Form<T[Name]> };

/** Ignores fields that are not in `fields`, since a later version may add some. */
export function object<T extends object>(fields: Fields<T>): Form<T> {
  const entries = Object.entries<Form<unknown>>(fields).map(([name, form]) => ({
    name,
    key: form.storedName ?? name,
    form,
  }));
  return {
    read(json, path) {
      const stored = anyObject.read(json, path);
      const values = entries.map(({ name, key, form }) => [name, form.read(stored[key], `${path}.${key}`)]);
      return Object.fromEntries(values.filter(([, value]) => value !== undefined));
    },
    write: (value) =>
      Object.fromEntries(entries.map(({ name, key, form }) => [key, form.write(value[name as keyof T])])),
  };
}

/** One of several kinds of object. `kindOf` has to work on the JSON and on the value alike. */
export function variants<T extends object>(
  kindOf: (value: Record<string, unknown>) => unknown,
  forms: Readonly<Record<string, Form<T>>>,
): Form<T> {
  const formOf = (value: unknown, path: string): Form<T> =>
    new Map(Object.entries(forms)).get(String(kindOf(anyObject.read(value, path)))) ??
    refuse(value, path, "of a known kind");
  return {
    read: (json, path) => formOf(json, path).read(json, path),
    write: (value) => formOf(value, "it").write(value),
  };
}
