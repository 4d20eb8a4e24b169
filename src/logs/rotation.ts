/** When a log rotates, and how many of the old ones stay. */
export interface Rotation {
  readonly size: number;
  /** How many rotated files stay beside the current one. */
  readonly keep: number;
  readonly compresses?: boolean | undefined;
}

export const DEFAULT_ROTATION: Rotation = { size: 10 * 1024 * 1024, keep: 3 };
