package io.larder.vfs.model;

import java.util.Arrays;

/** The kinds of inode. */
public enum FileType {
  FILE(0100000),
  DIRECTORY(0040000),
  SYMLINK(0120000),
  FIFO(0010000),
  BLOCK_DEVICE(0060000),
  CHARACTER_DEVICE(0020000),
  SOCKET(0140000);

  private static final int S_IFMT = 0170000;

  private final int modeBits;

  FileType(int modeBits) {
    this.modeBits = modeBits;
  }

  public static FileType ofMode(int mode) {
    return Arrays.stream(values())
        .filter(type -> type.modeBits == (mode & S_IFMT))
        .findFirst()
        .orElse(FILE);
  }

  /** Returns the {@code S_IFMT} bits of {@code st_mode}. */
  public int modeBits() {
    return modeBits;
  }
}
