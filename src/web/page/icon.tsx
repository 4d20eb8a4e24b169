/** The page's icons, each a few strokes on a grid of 16. */

const RING = "M8 1.75a6.25 6.25 0 1 0 0 12.5a6.25 6.25 0 0 0 0-12.5";

const PATHS = {
  pulse: "M1.5 8.5h3l2-5 3 9 2-4h3",
  check: `${RING}M5.4 8.2l1.8 1.8 3.4-3.8`,
  clock: `${RING}M8 4.8V8l2.2 1.4`,
  dots: `${RING}M5.2 8h.01M8 8h.01M10.8 8h.01`,
  minus: `${RING}M5.5 8h5`,
  alert: "M8 2l6.5 11.5h-13zM8 6.5v3M8 11.6v.01",
  play: "M4.5 2.8v10.4L13 8z",
  stop: "M3.5 3.5h9v9h-9z",
  pause: "M5.5 3v10M10.5 3v10",
  restart: "M13.2 9a5.3 5.3 0 1 1-1.4-4.7L13.5 6M13.5 2.5V6H10",
  reload: "M2.5 5.5h10L10 3M13.5 10.5h-10L6 13",
  bolt: "M9 1.5L3.5 9H8l-1 5.5L12.5 7H8z",
  download: "M8 2v8M4.8 7L8 10.2 11.2 7M2.5 13.5h11",
  search: "M7 2.5a4.5 4.5 0 1 0 0 9a4.5 4.5 0 0 0 0-9M10.4 10.4l3.3 3.3",
  back: "M10 3L5 8l5 5",
  close: "M4 4l8 8M12 4l-8 8",
  moon: "M13.5 9.6A5.8 5.8 0 1 1 6.4 2.5a4.8 4.8 0 0 0 7.1 7.1",
  sun: "M8 5.3a2.7 2.7 0 1 0 0 5.4a2.7 2.7 0 0 0 0-5.4M8 1.2v1.3M8 13.5v1.3M1.2 8h1.3M13.5 8h1.3M3.2 3.2l.9.9M11.9 11.9l.9.9M3.2 12.8l.9-.9M11.9 4.1l.9-.9",
  leave: "M6.5 2.5h-4v11h4M6.5 8H14M11 5l3 3-3 3",
} as const;

export type IconName = keyof typeof PATHS;

export const Icon = ({ name }: { name: IconName }) => (
  <svg class="icon" viewBox="0 0 16 16" aria-hidden="true">
    <path d={PATHS[name]} />
  </svg>
);
