package io.larder.vfs;

import static java.util.Objects.requireNonNull;

import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.concurrent.Environment;
import io.larder.base.metrics.Metric;
import io.larder.base.metrics.Metrics;
import io.larder.cache.BlockCache;
import io.larder.cache.resident.ResidentFile;
import io.larder.cache.resident.ResidentFiles;
import io.larder.config.Options;
import io.larder.config.Settings;
import io.larder.vfs.inode.FileState;
import io.larder.vfs.inode.MonotonicReads;
import io.larder.vfs.inode.OpenFiles;
import io.larder.vfs.inode.PathRules;
import io.larder.vfs.lock.FileLocks;
import io.larder.vfs.lock.HeldLocks;
import io.larder.vfs.model.AttributeChange;
import io.larder.vfs.model.Attributes;
import io.larder.vfs.model.DirEntry;
import io.larder.vfs.model.FileType;
import io.larder.vfs.model.Name;
import io.larder.vfs.model.NewNode;
import io.larder.vfs.model.OpenFlags;
import io.larder.vfs.model.RequestId;
import io.larder.vfs.read.FileReader;
import io.larder.vfs.read.ReadContext;
import io.larder.vfs.recovery.RecoveryState;
import io.larder.vfs.spi.ChunkLayout;
import io.larder.vfs.spi.FreshDirectories;
import io.larder.vfs.spi.MetadataReader;
import io.larder.vfs.spi.MetadataWriter;
import io.larder.vfs.spi.WritableBackend;
import io.larder.vfs.spi.WriteFailureListener;
import io.larder.vfs.watch.UnopenedFiles;
import io.larder.vfs.watch.WatchedMetadata;
import io.larder.vfs.write.Uploader;
import io.larder.vfs.write.WriteHandle;
import io.larder.vfs.write.WriteStrategy;
import java.time.Duration;
import java.util.List;
import java.util.Optional;
import java.util.concurrent.Executor;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/**
 * The file system of one mount, and the entry point for front ends such as FUSE.
 *
 * <p>Files are identified by the back end's own inode numbers. Permissions are not checked here,
 * because the kernel does that. Changes to the tree go through {@link #namespace}, and locks
 * through {@link #locks}.
 */
public final class FileSystem implements AutoCloseable {
  private static final Name DOT = Name.of(".");
  private static final Name DOT_DOT = Name.of("..");
  private static final int MAX_CREATE_ATTEMPTS = 10;
  private static final int LISTING_THREADS = 16;

  /** A new handle, the attributes that the open found, and whether the open created the file. */
  public record Opened(OpenFile file, Attributes attributes, boolean isNew) {}

  /** The parts that only a writable mount has. */
  private record Writable(
      MetadataWriter tree,
      Uploader uploader,
      WriteStrategy strategy,
      NamespaceOps namespace,
      FileLocks locks) {}

  private final Environment env;
  private final MetadataReader metadata;
  private final ReadContext readContext;
  private final @Nullable UnopenedFiles unopened;
  private final @Nullable WatchedMetadata watched;
  private final RecoveryState recovery;
  private final long root;
  private final Duration openCacheTimeout;
  private final OpenFiles files;
  private final MonotonicReads reads;
  private final Executor listingThreads;
  private final DirectoryListing.Memory listingMemory =
      DirectoryListing.Memory.within(Runtime.getRuntime().maxMemory());
  private final @Nullable Writable writable;

  /** Creates a file system, which is read-only if {@code backend} is null. */
  public FileSystem(
      Environment env,
      MetadataReader storedMetadata,
      @Nullable WritableBackend backend,
      RecoveryState recovery,
      BlockCache cache,
      Options options,
      long maxReadAheadBytes,
      Metrics metrics) {
    this.env = env;
    this.listingThreads = env.pool("list-ahead", LISTING_THREADS);
    this.watched =
        Settings.isWatched(options) ? new WatchedMetadata(env, storedMetadata, metrics) : null;
    this.metadata = watched == null ? storedMetadata : watched;
    this.recovery = recovery;
    this.root = recovery.root(() -> findRoot(metadata, backend, options));
    this.openCacheTimeout = options.get(Settings.OPEN_CACHE);
    var rules = new PathRules(env, metadata, root, options);
    this.readContext = ReadContext.of(env, metadata, cache, rules, options, maxReadAheadBytes);
    this.unopened =
        Settings.skipsOpens(options) ? new UnopenedFiles(env, metadata, readContext) : null;
    FileState.LayoutListener compaction = CompactionTrigger.of(backend, cache, options);
    this.files =
        new OpenFiles(
            env,
            inode -> new FileState(env, metadata, inode, compaction),
            inode -> requireNonNull(backend).tree().discard(inode),
            recovery.marks(),
            openCacheTimeout,
            options.get(Settings.OPEN_CACHE_LIMIT));
    this.reads = new MonotonicReads(env, metadata, files, rules);
    if (backend == null) {
      this.writable = null;
    } else {
      var held = new HeldLocks(backend.locks(), files, recovery.marks());
      var uploader =
          new Uploader(env, backend.slices(), recovery, cache, rules, held, options, metrics);
      var strategy = WriteStrategy.of(env, metadata, uploader, files, rules);
      this.writable =
          new Writable(
              backend.tree(),
              uploader,
              strategy,
              new NamespaceOps(
                  backend.tree(),
                  files,
                  rules,
                  strategy,
                  inode -> open(inode, /* forWriting= */ true).file()),
              new FileLocks(env, backend.locks(), files, held, recovery.lockOwners()));
    }
    metrics.gauge(Metric.OPEN_FILES, files::count);
  }

  private static long findRoot(
      MetadataReader metadata, @Nullable WritableBackend backend, Options options) {
    if (backend != null && options.get(Settings.CREATE_SUBDIR)) {
      PathWalk.makeDirectories(metadata, backend.tree(), options.get(Settings.SUBDIR));
    }
    return PathWalk.directory(metadata, options.get(Settings.SUBDIR));
  }

  /** Returns the inode of the mount's root directory. */
  public long root() {
    return root;
  }

  /** Returns the metadata reader, for queries that involve no open file: link targets and usage. */
  public MetadataReader metadata() {
    return metadata;
  }

  /** Returns the way to read files without opening them, which watched and sealed mounts have. */
  public Optional<UnopenedFiles> unopened() {
    return Optional.ofNullable(unopened);
  }

  /** Returns the cache of metadata that a watched mount has. */
  public Optional<WatchedMetadata> watched() {
    return Optional.ofNullable(watched);
  }

  public void setWriteFailureListener(WriteFailureListener listener) {
    if (writable != null) {
      writable.uploader().setFailureListener(listener);
    }
  }

  public boolean isWritable() {
    return writable != null;
  }

  /**
   * Returns whether each file is stored as one object. The back end then has no locks either, so
   * the front end leaves locking to the kernel.
   */
  public boolean writesWholeFiles() {
    return writable != null && writable.strategy().writesWholeFiles();
  }

  /** Returns the inodes that the kernel cannot look up again by name: the root and open files. */
  public List<Long> heldInodes() {
    return Stream.concat(Stream.of(root), files.inodes().stream()).toList();
  }

  /** Returns the operations that change the tree. Fails if the mount is read-only. */
  public NamespaceOps namespace() {
    return writable().namespace();
  }

  /** Returns the mount's locks. Fails if the mount is read-only. */
  public FileLocks locks() {
    return writable().locks();
  }

  private Writable writable() {
    if (writable == null) {
      throw new LarderException(Reason.READ_ONLY, "the mount is read-only");
    }
    return writable;
  }

  public Optional<Attributes> lookup(long directory, Name name) {
    return reads.lookup(directory, name);
  }

  public Attributes attributes(long inode) {
    return reads.attributes(inode);
  }

  /**
   * Returns the attributes that a change has returned, or newer ones if another request has read
   * those since the change was sent at {@code askedNanos}.
   */
  public Attributes newest(Attributes changed, long askedNanos) {
    return reads.newest(changed, askedNanos);
  }

  /** Stops listings from showing attributes of the inode that were fetched before this call. */
  public void invalidateListedAttributes(long inode) {
    files.recordChange(inode);
  }

  /**
   * Returns a directory's attributes as this mount's last change left them, if they are known and
   * younger than {@code maxAge}. They are returned only once.
   */
  public Optional<FreshDirectories.Fresh> takeFresh(long inode, Duration maxAge) {
    return writable == null
        ? Optional.empty()
        : writable
            .namespace()
            .takeFresh(inode)
            .filter(fresh -> fresh.age().compareTo(maxAge) < 0)
            .filter(
                fresh -> reads.offer(fresh.attributes(), env.nanoTime() - fresh.age().toNanos()));
  }

  /** Returns the attributes to show for an entry of a listing, or nothing if they may be stale. */
  public Optional<Attributes> listed(long directory, DirEntry entry, DirectoryListing.Batch batch) {
    return reads.listed(directory, entry, batch.askedNanos(), batch.answeredNanos());
  }

  /**
   * Opens a file. Unless {@code open-cache} is set, the handle sees everything that any client
   * wrote and closed before this call.
   */
  public Opened open(long inode, boolean forWriting) {
    return open(inode, forWriting, /* wasJustFound= */ false);
  }

  /**
   * Opens a file.
   *
   * @param wasJustFound whether the caller has just looked the file up by name. If so, it is opened
   *     even if another client has replaced it since, as if the open had come first.
   */
  public Opened open(long inode, boolean forWriting, boolean wasJustFound) {
    files.requireCapacity();
    if (forWriting && writable != null) {
      writable.strategy().prepareOpen(inode);
    } else {
      metadata.requireCurrent(inode);
    }
    OpenFile file = attach(inode, forWriting);
    try {
      long askedNanos = env.nanoTime();
      Attributes current = file.attributes(forWriting ? Duration.ZERO : openCacheTimeout);
      var _ = reads.offer(current, askedNanos);
      if (!wasJustFound && current.links() == 0 && !files.isKeptUnlinked(inode)) {
        throw new LarderException(Reason.NO_SUCH_ENTRY, "inode " + inode + " was deleted");
      } else if (!wasJustFound && forWriting && isInTrash(current)) {
        throw new LarderException(Reason.IN_TRASH, "inode " + inode + " is in the trash");
      }
      return new Opened(file, current, /* isNew= */ false);
    } catch (RuntimeException e) {
      file.close();
      throw e;
    }
  }

  /** Returns the cache's resident files. */
  public ResidentFiles residents() {
    return readContext.cache().residents();
  }

  /**
   * Returns the resident copy of this version of a file, if there is one. The caller must close it.
   * The call also counts as a sign that the file is being read again.
   */
  public Optional<ResidentFile> openResident(Attributes file) {
    return readContext
        .residents()
        .open(file, readContext.rules().forReading(file.inode()), this::firstLayout);
  }

  /** An open file has its first chunk's layout already, so this asks the back end nothing. */
  private ChunkLayout firstLayout(long inode) {
    FileState state = files.acquire(inode);
    try {
      return state.layout(0);
    } finally {
      files.release(state);
    }
  }

  /** Returns whether the file is in the trash. A read-only mount need not know, and says no. */
  public boolean isInTrash(Attributes file) {
    return writable != null && writable.tree().isInTrash(file);
  }

  /** Returns whether writes to the file are waiting to be stored. */
  public boolean hasUnstoredWrites(long inode) {
    return files.unflushed(inode).end() > 0;
  }

  /** Starts the uploads that a flush of the file would wait for, and returns at once. */
  public void startStoring(long inode) {
    var _ = files.startStoring(inode);
  }

  /**
   * Creates a file and opens it. If another client has just created the name, that file is opened
   * instead. The kernel does not check permissions in that case. So unless the caller is clearly
   * allowed, this fails with {@code NO_SUCH_ENTRY}, which makes the kernel look the name up again.
   */
  public Opened create(
      @Nullable RequestId id, long directory, Name name, NewNode node, OpenFlags flags) {
    files.requireCapacity();
    if (!flags.truncates() && !flags.isExclusive()) {
      namespace().revalidate(directory, name);
    }
    for (int attempt = 1; ; attempt++) {
      try {
        Attributes created =
            namespace().createToOpen(id, directory, name, node, flags.isExclusive());
        boolean forWriting = flags.writes() || writesWholeFiles();
        return new Opened(attach(created.inode(), forWriting), created, /* isNew= */ true);
      } catch (LarderException e) {
        if (e.reason() != Reason.EXISTS || flags.isExclusive() || attempt == MAX_CREATE_ATTEMPTS) {
          throw e;
        }
      }
      Optional<Attributes> found = lookup(directory, name);
      if (found.isPresent()) {
        return openExisting(id, found.get(), node.uid(), flags);
      }
    }
  }

  private Opened openExisting(@Nullable RequestId id, Attributes file, int uid, OpenFlags flags) {
    boolean allowed = uid == 0 || (uid == file.uid() && (file.mode() & 0600) == 0600);
    if (file.type() != FileType.FILE || !allowed) {
      throw new LarderException(Reason.NO_SUCH_ENTRY, "another client has made the name meanwhile");
    }
    Opened opened = open(file.inode(), flags.writes(), !isInTrash(file));
    if (!flags.truncates()) {
      return opened;
    }
    try {
      // The truncation needs an id of its own. Otherwise a successor that replays the create would
      // be given the result of the truncation.
      RequestId truncateId = id == null ? null : new RequestId(id.slot() + ".t", id.sequence());
      namespace().setAttributes(truncateId, file.inode(), AttributeChange.length(env, 0));
      return new Opened(opened.file(), opened.file().attributes(Duration.ZERO), /* isNew= */ false);
    } catch (RuntimeException e) {
      opened.file().close();
      throw e;
    }
  }

  public Optional<byte[]> xattr(long inode, Name name) {
    // The kernel asks for capabilities before every write. They have no effect on a nosuid mount,
    // so the back end is not asked.
    return name.equals(NamespaceOps.CAPABILITIES) ? Optional.empty() : metadata.xattr(inode, name);
  }

  public List<Name> xattrNames(long inode) {
    return metadata.xattrNames(inode).stream()
        .filter(name -> !name.equals(NamespaceOps.CAPABILITIES))
        .toList();
  }

  /**
   * Returns a handle without checking the file in the back end. This is for a file that was just
   * created, or that an earlier server had open.
   */
  public OpenFile attach(long inode, boolean forWriting) {
    WriteStrategy strategy = forWriting || writesWholeFiles() ? writable().strategy() : null;
    FileState state = files.acquire(inode);
    var reader = new FileReader(env, state, readContext, readContext.newReadAhead());
    WriteHandle shared =
        strategy == null ? null : state.writeHandle(() -> strategy.newHandle(state, reader));
    WriteHandle writeHandle = forWriting ? shared : null;
    if (writeHandle != null) {
      writeHandle.acquire();
    }
    HeldLocks locks = writable == null ? null : writable.uploader().locks();
    return new OpenFile(env, files, state, reader, writeHandle, locks);
  }

  /** Resumes an earlier server's work. Call it after attaching the handles that it had open. */
  public void resume() {
    if (writable != null) {
      writable.strategy().resume();
      new TakeOver(env, files, recovery.marks(), inode -> attach(inode, /* forWriting= */ true))
          .run(writable.uploader(), writable.tree(), writable.locks());
    }
  }

  /** Removes a directory handle's listing from the recovery state. */
  public void forgetListing(long handle) {
    recovery.listings().forget(handle);
  }

  /**
   * Returns a listing that begins with {@code .} and {@code ..}. The caller must close it.
   *
   * @param handle a number other than 0; a successor that passes the same number resumes the
   *     listing
   */
  public DirectoryListing list(long directory, long handle) {
    Attributes self = metadata.attributes(directory);
    // Very old volumes have directories that do not record their parent.
    Attributes parent =
        (directory == root || self.parent() == 0) ? self : metadata.attributes(self.parent());
    return new DirectoryListing(
        env,
        listingThreads,
        metadata,
        directory,
        List.of(new DirEntry(DOT, self), new DirEntry(DOT_DOT, parent)),
        listingMemory,
        new DirectoryListing.Log(recovery.listings(), handle));
  }

  /** Stores everything that was written, except for unfinished objects, which are discarded. */
  @Override
  public void close() {
    readContext.close();
    watched().ifPresent(WatchedMetadata::close);
    if (writable != null) {
      writable.strategy().finishAll();
      writable.uploader().close();
      writable.locks().close();
    }
  }
}
