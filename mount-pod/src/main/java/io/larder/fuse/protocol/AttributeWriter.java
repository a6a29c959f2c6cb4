package io.larder.fuse.protocol;

import static java.util.concurrent.TimeUnit.NANOSECONDS;

import io.larder.base.concurrent.Environment;
import io.larder.config.Options;
import io.larder.config.Settings;
import io.larder.fuse.control.SpecialFiles;
import io.larder.fuse.invalidation.EntryTimeouts;
import io.larder.fuse.invalidation.KernelCache;
import io.larder.vfs.model.Attributes;
import io.larder.vfs.model.FileType;
import io.larder.vfs.model.Name;
import java.nio.ByteBuffer;
import java.time.Duration;
import java.time.Instant;
import java.util.function.Supplier;
import org.jspecify.annotations.Nullable;

/** Writes attributes in the kernel's layouts, with the times for which it may keep them. */
public final class AttributeWriter {
  public static final int ENTRY_BYTES = 128;

  private static final int ENTRY_VALID_AT = 16;
  private static final int ENTRY_VALID_NANOS_AT = 32;
  private static final long GENERATION = 1;
  private static final long NANOS_PER_SECOND = 1_000_000_000;
  private static final int SECTOR_BYTES = 512;
  private static final int PREFERRED_IO_BYTES = 64 << 10;
  private static final byte[] NO_ENTRY = new byte[ENTRY_BYTES];

  private final Environment env;
  private final KernelCache kernel;
  private final @Nullable EntryTimeouts timeouts;
  private final Duration attributeTimeout;
  private final long attributeNanos;
  private final long fileEntryNanos;
  private final long directoryEntryNanos;
  private final Duration negativeTimeout;
  private final boolean skipsOpens;

  public AttributeWriter(
      Environment env, KernelCache kernel, @Nullable EntryTimeouts timeouts, Options options) {
    this.env = env;
    this.timeouts = timeouts;
    this.skipsOpens = Settings.skipsOpens(options);
    this.kernel = kernel;
    this.attributeTimeout = options.get(Settings.ATTR_CACHE);
    this.attributeNanos = NANOSECONDS.convert(attributeTimeout);
    this.fileEntryNanos = NANOSECONDS.convert(options.get(Settings.ENTRY_CACHE));
    this.directoryEntryNanos = NANOSECONDS.convert(options.get(Settings.DIR_ENTRY_CACHE));
    this.negativeTimeout = options.get(Settings.NEGATIVE_ENTRY_CACHE);
  }

  /** {@code fuse_attr_out}, for attributes that were asked for at this time. */
  public void putAttributes(ByteBuffer out, Attributes attributes, long askedNanos) {
    putValid(
        out,
        attributes,
        Math.max(
            attributeNanos,
            timeouts == null ? 0 : timeouts.grant(attributes, askedNanos).toNanos()));
  }

  /** {@code fuse_attr_out}, for attributes of this age. The kernel's timeout is shortened by it. */
  public void putAged(ByteBuffer out, Attributes attributes, Duration age) {
    putValid(out, attributes, Math.max(0, attributeNanos - NANOSECONDS.convert(age)));
  }

  /** Fetches the attributes that a GETATTR asks for. */
  public Attributes fetch(long inode, Supplier<Attributes> source) {
    return timeouts == null ? source.get() : timeouts.whileAsked(inode, source);
  }

  public Duration attributeTimeout() {
    return attributeTimeout;
  }

  private void putValid(ByteBuffer out, Attributes attributes, long statNanos) {
    out.putLong(statNanos / NANOS_PER_SECOND)
        .putInt((int) (statNanos % NANOS_PER_SECOND))
        .putInt(0);
    putStat(out, attributes);
  }

  /**
   * {@code fuse_entry_out} for an entry of a listing. Attributes that are older than their timeout
   * are left out, so that they cannot replace newer ones.
   */
  public void putListed(
      ByteBuffer out, long directory, Name name, @Nullable Attributes attributes, long askedNanos) {
    long ageNanos = env.nanoTime() - askedNanos;
    if (attributes == null || ageNanos >= attributeNanos) {
      out.put(NO_ENTRY);
    } else {
      putEntry(out, attributes, ageNanos, longTimeoutOf(directory, name, attributes, askedNanos));
    }
  }

  /** {@code fuse_entry_out} for a name that was looked up. */
  public void putFound(
      ByteBuffer out, long directory, Name name, Attributes attributes, long askedNanos) {
    boolean isSingleUse = skipsOpens && SpecialFiles.isSpecial(attributes.inode());
    putEntry(
        out,
        attributes,
        isSingleUse ? Long.MAX_VALUE : 0,
        longTimeoutOf(directory, name, attributes, askedNanos));
  }

  /** {@code fuse_entry_out} for a name that the kernel is to look up again at its next use. */
  public void putFoundOnce(ByteBuffer out, Attributes attributes) {
    putEntry(out, 0, attributeNanos, attributes);
  }

  /** {@code fuse_entry_out} for a name that was made. */
  public void putCreated(ByteBuffer out, Attributes attributes) {
    putEntry(out, attributes, 0, 0);
  }

  /** Returns the long timeout in nanoseconds, or 0 if the name gets none. */
  private long longTimeoutOf(long directory, Name name, Attributes attributes, long askedNanos) {
    return timeouts == null ? 0 : timeouts.grant(directory, name, attributes, askedNanos).toNanos();
  }

  private void putEntry(
      ByteBuffer out, Attributes attributes, long ageNanos, long longTimeoutNanos) {
    long entryNanos =
        attributes.type() == FileType.DIRECTORY ? directoryEntryNanos : fileEntryNanos;
    putEntry(
        out,
        Math.max(longTimeoutNanos, entryNanos - ageNanos),
        Math.max(longTimeoutNanos, attributeNanos - ageNanos),
        attributes);
  }

  private void putEntry(ByteBuffer out, long entryNanos, long statNanos, Attributes attributes) {
    out.putLong(attributes.inode())
        .putLong(GENERATION)
        .putLong(entryNanos / NANOS_PER_SECOND)
        .putLong(statNanos / NANOS_PER_SECOND)
        .putInt((int) (entryNanos % NANOS_PER_SECOND))
        .putInt((int) (statNanos % NANOS_PER_SECOND));
    putStat(out, attributes);
  }

  /** {@code fuse_entry_out} for a name that does not exist. */
  public void putAbsent(ByteBuffer out) {
    int start = out.position();
    out.put(NO_ENTRY)
        .putLong(start + ENTRY_VALID_AT, negativeTimeout.toSeconds())
        .putInt(start + ENTRY_VALID_NANOS_AT, negativeTimeout.toNanosPart());
  }

  private void putStat(ByteBuffer out, Attributes stat) {
    if (timeouts == null && stat.type() == FileType.FILE && !SpecialFiles.isSpecial(stat.inode())) {
      kernel.attributesSent(stat);
    }
    out.putLong(NodeIds.inodeOf(stat.inode()))
        .putLong(stat.lengthBytes())
        .putLong(Math.ceilDiv(stat.lengthBytes(), SECTOR_BYTES));
    Instant accessed = stat.accessed();
    Instant modified = stat.modified();
    Instant changed = stat.changed();
    out.putLong(accessed.getEpochSecond())
        .putLong(modified.getEpochSecond())
        .putLong(changed.getEpochSecond());
    out.putInt(accessed.getNano()).putInt(modified.getNano()).putInt(changed.getNano());
    out.putInt(stat.type().modeBits() | stat.mode())
        .putInt(stat.links())
        .putInt(stat.uid())
        .putInt(stat.gid())
        .putInt(stat.device())
        .putInt(PREFERRED_IO_BYTES)
        .putInt(0);
  }
}
