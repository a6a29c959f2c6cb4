package io.larder.fuse.protocol;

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
import java.time.temporal.ChronoUnit;
import java.util.Optional;
import java.util.function.Supplier;
import org.jspecify.annotations.Nullable;

/** Writes attributes in the kernel's layouts, with the times for which it may keep them. */
public final class AttributeWriter {
  public static final int ENTRY_BYTES = 128;

  private static final int SECTOR_BYTES = 512;
  private static final int PREFERRED_IO_BYTES = 64 << 10;
  private static final byte[] NO_ENTRY = new byte[ENTRY_BYTES];

  private final Environment env;
  private final KernelCache kernel;
  private final @Nullable EntryTimeouts leases;
  private final Duration attributesFor;
  private final Duration fileNamesFor;
  private final Duration directoryNamesFor;
  private final Duration absenceFor;

  public AttributeWriter(
      Environment env, KernelCache kernel, @Nullable EntryTimeouts leases, Options options) {
    this.env = env;
    this.leases = leases;
    this.kernel = kernel;
    this.attributesFor = options.get(Settings.ATTR_CACHE);
    this.fileNamesFor = options.get(Settings.ENTRY_CACHE);
    this.directoryNamesFor = options.get(Settings.DIR_ENTRY_CACHE);
    this.absenceFor = options.get(Settings.NEGATIVE_ENTRY_CACHE);
  }

  /** {@code fuse_attr_out}, for attributes that were asked for at this time. */
  public void putAttributes(ByteBuffer out, Attributes attributes, long askedNanos) {
    putValid(
        out,
        attributes,
        longer(
            attributesFor, leases == null ? Duration.ZERO : leases.grant(attributes, askedNanos)));
  }

  /** {@code fuse_attr_out}, which the kernel keeps for so much less as the attributes are old. */
  public void putAged(ByteBuffer out, Attributes attributes, Duration age) {
    putValid(out, attributes, left(attributesFor, age));
  }

  /** Fetches the attributes that a GETATTR asks for. */
  public Attributes fetch(long inode, Supplier<Attributes> source) {
    return leases == null ? source.get() : leases.whileAsked(inode, source);
  }

  public Duration attributesFor() {
    return attributesFor;
  }

  private void putValid(ByteBuffer out, Attributes attributes, Duration statFor) {
    out.putLong(statFor.toSeconds()).putInt(statFor.toNanosPart()).putInt(0);
    putStat(out, attributes);
  }

  /**
   * {@code fuse_entry_out}. Attributes that are already too old to keep are left out, lest they
   * replace newer ones.
   */
  public void putListed(
      ByteBuffer out, long directory, Name name, Optional<Attributes> attributes, long askedNanos) {
    Duration age = Duration.ofNanos(env.nanoTime() - askedNanos);
    if (attributes.isEmpty() || age.compareTo(attributesFor) >= 0) {
      out.put(NO_ENTRY);
    } else {
      putEntry(out, attributes.get(), age, leaseOf(directory, name, attributes.get(), askedNanos));
    }
  }

  /** {@code fuse_entry_out} for a name that was looked up. */
  public void putFound(
      ByteBuffer out, long directory, Name name, Attributes attributes, long askedNanos) {
    boolean isPassing = leases != null && SpecialFiles.isSpecial(attributes.inode());
    putEntry(
        out,
        attributes,
        isPassing ? ChronoUnit.FOREVER.getDuration() : Duration.ZERO,
        leaseOf(directory, name, attributes, askedNanos));
  }

  /** {@code fuse_entry_out} for a name that the kernel is to look up again at its next use. */
  public void putFoundOnce(ByteBuffer out, Attributes attributes) {
    putEntry(out, Duration.ZERO, attributesFor, attributes);
  }

  /** {@code fuse_entry_out} for a name that was made. */
  public void putMade(ByteBuffer out, Attributes attributes) {
    putEntry(out, attributes, Duration.ZERO, Duration.ZERO);
  }

  private Duration leaseOf(long directory, Name name, Attributes attributes, long askedNanos) {
    return leases == null ? Duration.ZERO : leases.grant(directory, name, attributes, askedNanos);
  }

  private static Duration longer(Duration one, Duration other) {
    return one.compareTo(other) >= 0 ? one : other;
  }

  private void putEntry(ByteBuffer out, Attributes attributes, Duration age, Duration lease) {
    Duration nameFor =
        longer(
            lease,
            left(attributes.type() == FileType.DIRECTORY ? directoryNamesFor : fileNamesFor, age));
    putEntry(out, nameFor, longer(lease, left(attributesFor, age)), attributes);
  }

  private void putEntry(ByteBuffer out, Duration nameFor, Duration statFor, Attributes attributes) {
    out.putLong(attributes.inode())
        .putLong(1)
        .putLong(nameFor.toSeconds())
        .putLong(statFor.toSeconds())
        .putInt(nameFor.toNanosPart())
        .putInt(statFor.toNanosPart());
    putStat(out, attributes);
  }

  /** {@code fuse_entry_out} for a name that does not exist. */
  public void putAbsent(ByteBuffer out) {
    int start = out.position();
    out.put(NO_ENTRY)
        .putLong(start + 16, absenceFor.toSeconds())
        .putInt(start + 32, absenceFor.toNanosPart());
  }

  private static Duration left(Duration time, Duration age) {
    return age.compareTo(time) >= 0 ? Duration.ZERO : time.minus(age);
  }

  private void putStat(ByteBuffer out, Attributes stat) {
    if (leases == null && stat.type() == FileType.FILE && !SpecialFiles.isSpecial(stat.inode())) {
      kernel.attributesSent(stat);
    }
    out.putLong(stat.inode())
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
