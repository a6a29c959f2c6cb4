package io.larder.backend.volume.format;

import static java.util.Objects.requireNonNullElse;

import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.vfs.model.Name;
import java.nio.BufferUnderflowException;
import java.nio.ByteBuffer;
import java.nio.ByteOrder;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.function.IntBinaryOperator;
import org.jspecify.annotations.Nullable;

/**
 * A POSIX ACL. It converts between the volume's stored form and the value of Linux's {@code
 * system.posix_acl_*} attributes. Permissions are sums of 4, 2 and 1. The components' names are
 * fields of a dump.
 */
public record Acl(
    int owner, int group, int other, int mask, List<Named> users, List<Named> groups) {
  public static final Name ACCESS = Name.of("system.posix_acl_access");
  public static final Name DEFAULT = Name.of("system.posix_acl_default");
  private static final int VERSION = 2;
  private static final int OWNER = 0x01;
  private static final int USER = 0x02;
  private static final int OWNING_GROUP = 0x04;
  private static final int GROUP = 0x08;
  private static final int MASK = 0x10;
  private static final int OTHER = 0x20;
  private static final int NO_ID = -1;
  private static final int NO_MASK = 0xFFFF;

  /** The permissions of one user or group. */
  public record Named(long id, int perm) {}

  public Acl(
      int owner,
      int group,
      int other,
      int mask,
      @Nullable List<Named> users,
      @Nullable List<Named> groups) {
    this.owner = owner;
    this.group = group;
    this.other = other;
    this.mask = mask;
    this.users = requireNonNullElse(users, List.of());
    this.groups = requireNonNullElse(groups, List.of());
  }

  public static boolean isAcl(Name xattr) {
    return xattr.equals(ACCESS) || xattr.equals(DEFAULT);
  }

  public static Acl decode(byte[] stored) {
    try {
      ByteBuffer in = ByteBuffer.wrap(stored);
      int owner = in.getChar();
      int group = in.getChar();
      int mask = in.getChar();
      return new Acl(owner, group, in.getChar(), mask, readNamed(in), readNamed(in));
    } catch (BufferUnderflowException e) {
      throw new LarderException(Reason.CORRUPT, "an ACL of the volume is damaged");
    }
  }

  private static List<Named> readNamed(ByteBuffer in) {
    var named = new ArrayList<Named>();
    for (int count = in.getInt(); count > 0; count--) {
      named.add(new Named(Integer.toUnsignedLong(in.getInt()), in.getChar()));
    }
    return named;
  }

  public byte[] encode() {
    ByteBuffer out = ByteBuffer.allocate(16 + 6 * (users.size() + groups.size()));
    out.putChar((char) owner).putChar((char) group).putChar((char) mask).putChar((char) other);
    for (List<Named> kind : List.of(users, groups)) {
      out.putInt(kind.size());
      kind.forEach(named -> out.putInt((int) named.id()).putChar((char) named.perm()));
    }
    return out.array();
  }

  /** Decodes an attribute's value. The kernel has already validated it and sorted its entries. */
  public static Acl ofXattr(byte[] value) {
    ByteBuffer in = ByteBuffer.wrap(value).order(ByteOrder.LITTLE_ENDIAN);
    if (value.length % 8 != 4 || in.getInt() != VERSION) {
      throw LarderException.invalid("the value is not an ACL");
    }
    var byTag = new HashMap<Integer, List<Named>>();
    while (in.hasRemaining()) {
      int tag = in.getChar();
      int permissions = in.getChar();
      byTag
          .computeIfAbsent(tag, _ -> new ArrayList<>())
          .add(new Named(Integer.toUnsignedLong(in.getInt()), permissions));
    }
    IntBinaryOperator single =
        (tag, absent) ->
            byTag.getOrDefault(tag, List.of(new Named(NO_ID, absent))).getFirst().perm();
    return new Acl(
        single.applyAsInt(OWNER, 0),
        single.applyAsInt(OWNING_GROUP, 0),
        single.applyAsInt(OTHER, 0),
        single.applyAsInt(MASK, NO_MASK),
        byTag.get(USER),
        byTag.get(GROUP));
  }

  public byte[] toXattr() {
    int entries = (mask == NO_MASK ? 3 : 4) + users.size() + groups.size();
    ByteBuffer out =
        ByteBuffer.allocate(4 + 8 * entries).order(ByteOrder.LITTLE_ENDIAN).putInt(VERSION);
    put(out, OWNER, owner, NO_ID);
    users.forEach(user -> put(out, USER, user.perm(), user.id()));
    put(out, OWNING_GROUP, group, NO_ID);
    groups.forEach(named -> put(out, GROUP, named.perm(), named.id()));
    if (mask != NO_MASK) {
      put(out, MASK, mask, NO_ID);
    }
    put(out, OTHER, other, NO_ID);
    return out.array();
  }

  private static void put(ByteBuffer out, int tag, int permissions, long id) {
    out.putChar((char) tag).putChar((char) permissions).putInt((int) id);
  }
}
