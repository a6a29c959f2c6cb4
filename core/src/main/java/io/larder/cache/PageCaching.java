package io.larder.cache;

/** Whether a block that is written to a disk also stays in the kernel's page cache. */
public enum PageCaching {
  KEEP,
  /**
   * The kernel frees the pages once they are on the disk, if it is able to. This suits a block that
   * a program is streaming, because the mount's own pages hold the same bytes. A second copy would
   * halve what the memory can cache, and allocating its pages can cost more than the download.
   */
  DROP
}
