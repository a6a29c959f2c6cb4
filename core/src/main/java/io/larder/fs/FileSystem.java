package io.larder.fs;

import io.larder.base.LarderException;
import io.larder.base.Metrics;
import io.larder.base.Reason;
import io.larder.cache.BlockCache;
import io.larder.config.Options;
import io.larder.config.Settings;
import io.larder.inode.Attributes;
import io.larder.inode.Entry;
import io.larder.inode.FileType;
import io.larder.inode.Name;
import java.time.Duration;
import java.util.List;
import java.util.Optional;

/** What a front end calls. Inodes are the source's own; permissions are the kernel's to check. */
public final class FileSystem {
  private static final Name DOT = Name.of(".");
  private static final Name DOT_DOT = Name.of("..");

  private final Source source;
  private final BlockCache cache;
  private final long root;
  private final Duration openCache;
  private final long maxReadAheadBytes;
  private final OpenFiles files;

  public FileSystem(
      Source source, BlockCache cache, Options options, long maxReadAheadBytes, Metrics metrics) {
    this.source = source;
    this.cache = cache;
    this.root = PathWalk.directory(source, options.get(Settings.SUBDIR));
    this.openCache = options.get(Settings.OPEN_CACHE);
    this.maxReadAheadBytes = maxReadAheadBytes;
    this.files = new OpenFiles(source, openCache, options.get(Settings.OPEN_CACHE_LIMIT));
    metrics.gauge("open.files", "Files that are open.", files::count);
  }

  /** The inode at the top of the mount. */
  public long root() {
    return root;
  }

  /** For what needs no state here: link targets, extended attributes, usage. */
  public Source source() {
    return source;
  }

  public Optional<Attributes> lookup(long directory, Name name) {
    if (name.bytes().length > Name.MAX_BYTES) {
      throw new LarderException(
          Reason.NAME_TOO_LONG, "a name is longer than " + Name.MAX_BYTES + " bytes");
    }
    return source.lookup(directory, name).map(this::shown);
  }

  public Attributes attributes(long inode) {
    return shown(source.attributes(inode));
  }

  /** Must be told of attributes from a listing before the kernel is, so that reads follow them. */
  public Attributes shown(Attributes attributes) {
    if (attributes.type() == FileType.FILE) {
      files.observe(attributes);
    }
    return attributes;
  }

  /** Sees everything that any client had written and closed before, unless open-cache is set. */
  public OpenFile open(long inode) {
    FileState state = files.acquire(inode);
    try {
      return new OpenFile(files, state, state.attributes(openCache), cache, maxReadAheadBytes);
    } catch (RuntimeException e) {
      files.release(state);
      throw e;
    }
  }

  /** A listing that begins with {@code .} and {@code ..}. */
  public Listing list(long directory) {
    Attributes self = source.attributes(directory);
    // Very old volumes have directories that do not record their parent.
    Attributes parent =
        (directory == root || self.parent() == 0) ? self : source.attributes(self.parent());
    return new Listing(
        source, directory, List.of(new Entry(DOT, self), new Entry(DOT_DOT, parent)));
  }
}
