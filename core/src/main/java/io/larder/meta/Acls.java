package io.larder.meta;

import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.inode.Name;
import java.nio.BufferUnderflowException;
import java.nio.ByteBuffer;
import java.nio.ByteOrder;
import java.util.Arrays;

/** Turns a volume's stored ACL into the value of Linux's {@code system.posix_acl_*} attributes. */
final class Acls {
  static final Name ACCESS = Name.of("system.posix_acl_access");
  static final Name DEFAULT = Name.of("system.posix_acl_default");

  private static final int VERSION = 2;
  private static final int OWNER = 0x01;
  private static final int USER = 0x02;
  private static final int OWNING_GROUP = 0x04;
  private static final int GROUP = 0x08;
  private static final int MASK = 0x10;
  private static final int OTHER = 0x20;
  private static final int NO_ID = -1;
  private static final short NO_MASK = -1;

  private Acls() {}

  static byte[] toXattr(byte[] stored) {
    try {
      ByteBuffer in = ByteBuffer.wrap(stored);
      short owner = in.getShort();
      short group = in.getShort();
      short mask = in.getShort();
      short other = in.getShort();
      // An entry grows from 6 bytes to 8.
      ByteBuffer out =
          ByteBuffer.allocate(4 + 2 * stored.length).order(ByteOrder.LITTLE_ENDIAN).putInt(VERSION);
      put(out, OWNER, owner, NO_ID);
      copyNamed(in, out, USER);
      put(out, OWNING_GROUP, group, NO_ID);
      copyNamed(in, out, GROUP);
      if (mask != NO_MASK) {
        put(out, MASK, mask, NO_ID);
      }
      put(out, OTHER, other, NO_ID);
      return Arrays.copyOf(out.array(), out.position());
    } catch (BufferUnderflowException e) {
      throw new LarderException(Reason.CORRUPT, "an ACL of the volume is damaged");
    }
  }

  private static void copyNamed(ByteBuffer in, ByteBuffer out, int tag) {
    for (int count = in.getInt(); count > 0; count--) {
      int id = in.getInt();
      put(out, tag, in.getShort(), id);
    }
  }

  private static void put(ByteBuffer out, int tag, short permissions, int id) {
    out.putShort((short) tag).putShort(permissions).putInt(id);
  }
}
