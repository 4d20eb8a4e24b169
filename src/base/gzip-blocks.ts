/**
 * A gzip file made of separately compressed blocks, so that any part can be read without the rest. gunzip reads them as
 * members of one file. Each block's extra field holds its length and identifies the original file.
 */

import { fstatSync } from "node:fs";
import { readAt } from "./files";

export const GZIP_SUFFIX = ".gz";
export const BLOCK_SIZE = 1024 * 1024;

/** Identifies the original file. An inode number may be reused, but not with the same mtime. */
export interface Origin {
  readonly ino: number;
  readonly mtimeMs: number;
}

/** gzip's own header with the flag for an extra field, the length of that, and a subfield "CM" of 20 bytes. */
const PREFIX = Buffer.from([0x1f, 0x8b, 8, 4, 0, 0, 0, 0, 0, 3, 24, 0, 0x43, 0x4d, 20, 0]);
const PLAIN_HEADER_LENGTH = 10;
const HEADER_LENGTH = PREFIX.length + 20;

/** The work is done on Bun's pool of threads. */
export async function compressBlock(bytes: Buffer, { ino, mtimeMs }: Origin): Promise<Buffer> {
  const { gzip } = await import("node:zlib");
  const member = await new Promise<Buffer>((resolve, reject) =>
    gzip(bytes, (error, result) => (error ? reject(error) : resolve(result))),
  );
  const block = Buffer.concat([PREFIX, Buffer.alloc(20), member.subarray(PLAIN_HEADER_LENGTH)]);
  block.writeUInt32LE(block.length, PREFIX.length);
  block.writeDoubleLE(ino, PREFIX.length + 4);
  block.writeDoubleLE(mtimeMs, PREFIX.length + 12);
  return block;
}

/** Undefined for what another program has compressed. */
export function readBlockHeader(fd: number, offset: number): (Origin & { length: number }) | undefined {
  const header = readAt(fd, offset, HEADER_LENGTH);
  if (header.length < HEADER_LENGTH || !header.subarray(0, PREFIX.length).equals(PREFIX)) return undefined;
  const length = header.readUInt32LE(PREFIX.length);
  const origin = { ino: header.readDoubleLE(PREFIX.length + 4), mtimeMs: header.readDoubleLE(PREFIX.length + 12) };
  return length > HEADER_LENGTH ? { ...origin, length } : undefined;
}

/** Reads a gzip file as if it were not compressed. One that has no blocks is taken as a single one. */
export class GzipContent {
  readonly size: number;
  readonly #fd: number;
  readonly #blocks: { offset: number; length: number; start: number }[] = [];
  #cached: { start: number; bytes: Buffer } | undefined;

  constructor(fd: number) {
    const { size: end } = fstatSync(fd);
    let size = 0;
    for (let offset = 0; offset + HEADER_LENGTH / 2 < end; ) {
      const length = Math.min(readBlockHeader(fd, offset)?.length ?? end, end - offset);
      this.#blocks.push({ offset, length, start: size });
      offset += length;
      size += readAt(fd, offset - 4, 4).readUInt32LE();
    }
    this.#fd = fd;
    this.size = size;
  }

  read(position: number, length: number): Buffer {
    const parts: Buffer[] = [];
    for (let [at, end] = [position, Math.min(this.size, position + length)]; at < end; ) {
      const { start, bytes } = this.#blockAt(at);
      const part = bytes.subarray(at - start, end - start);
      if (part.length === 0) throw new Error("it is damaged");
      parts.push(part);
      at += part.length;
    }
    return Buffer.concat(parts);
  }

  #blockAt(position: number): { start: number; bytes: Buffer } {
    const { offset = 0, length = 0, start = 0 } = this.#blocks.findLast((block) => block.start <= position) ?? {};
    if (this.#cached?.start !== start)
      this.#cached = {
        start,
        bytes: Buffer.from(Bun.gunzipSync(new Uint8Array(readAt(this.#fd, offset, length))).buffer),
      };
    return this.#cached;
  }
}
