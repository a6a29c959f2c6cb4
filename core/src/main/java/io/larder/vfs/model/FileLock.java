package io.larder.vfs.model;

/**
 * A lock on the bytes from {@code first} to {@code last}, inclusive.
 *
 * @param pid the id of the process that holds the lock; 0 if that process uses another mount
 */
public record FileLock(Type type, long first, long last, int pid) {
  public static final FileLock RELEASE_ALL = new FileLock(Type.UNLOCK, 0, Long.MAX_VALUE, 0);

  /** The type of a lock. The numbers are those of Linux, and a volume stores them too. */
  public enum Type {
    READ(0),
    WRITE(1),
    UNLOCK(2);

    private final int number;

    Type(int number) {
      this.number = number;
    }

    public int number() {
      return number;
    }

    public static Type of(int number) {
      return number == READ.number ? READ : number == UNLOCK.number ? UNLOCK : WRITE;
    }
  }
}
