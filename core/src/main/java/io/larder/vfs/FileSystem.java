package io.larder.vfs;

import static java.util.Objects.requireNonNull;

import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.concurrent.Environment;
import io.larder.base.metrics.Metric;
import io.larder.base.metrics.Metrics;
import io.larder.cache.BlockCache;
import io.larder.config.GroupSettings;
import io.larder.config.Options;
import io.larder.config.Settings;
import io.larder.vfs.inode.FileState;
import io.larder.vfs.inode.OpenFiles;
import io.larder.vfs.inode.PathRules;
import io.larder.vfs.inode.RecentAnswers;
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
import io.larder.vfs.recovery.FileMarks;
import io.larder.vfs.recovery.RecoveryState;
import io.larder.vfs.spi.ChunkLayout;
import io.larder.vfs.spi.Extent;
import io.larder.vfs.spi.MetadataReader;
import io.larder.vfs.spi.MetadataWriter;
import io.larder.vfs.spi.ObjectWriter;
import io.larder.vfs.spi.WritableBackend;
import io.larder.vfs.watch.UnopenedFiles;
import io.larder.vfs.watch.WatchedMetadata;
import io.larder.vfs.write.FileWriter;
import io.larder.vfs.write.UnflushedWrites;
import io.larder.vfs.write.Uploader;
import io.larder.vfs.write.WholeFile;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.Objects;
import java.util.Optional;
import java.util.concurrent.Executor;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/** What a front end calls. Inodes are the source's own; permissions are the kernel's to check. */
public final class FileSystem implements AutoCloseable {
  private static final Name DOT = Name.of(".");
  private static final Name DOT_DOT = Name.of("..");

  /** The pieces, beyond whole blocks, from which a window is worth compacting for its readers. */
  private static final int MANY_PIECES = 8;

  private static final int MAX_CREATE_RACES = 10;
  private static final int LISTING_THREADS = 16;

  /** A new handle, its file as the open found it, and whether the open created that file. */
  public record Opened(OpenFile file, Attributes attributes, boolean isNew) {}

  private record Writable(
      WritableBackend destination, Uploader uploads, NamespaceOps editor, FileLocks locks) {}

  private final Environment env;
  private final MetadataReader source;
  private final ReadContext downloads;
  private final @Nullable UnopenedFiles unopened;
  private final RecoveryState journal;
  private final long root;
  private final Duration openCache;

  private final PathRules rules;
  private final OpenFiles files;
  private final RecentAnswers answers;
  private final Executor listingThreads;

  private final DirectoryListing.Memory listingMemory =
      DirectoryListing.Memory.within(Runtime.getRuntime().maxMemory());

  private final @Nullable Writable writable;
  private final @Nullable ObjectWriter objects;

  /** With no destination, it is read-only. */
  public FileSystem(
      Environment env,
      MetadataReader stored,
      @Nullable WritableBackend destination,
      RecoveryState journal,
      BlockCache cache,
      Options options,
      long maxReadAheadBytes,
      Metrics metrics) {
    this.env = env;
    this.answers = new RecentAnswers(env);
    this.listingThreads = env.pool("list-ahead", LISTING_THREADS);
    WatchedMetadata watched =
        Settings.isWatched(options) ? new WatchedMetadata(env, stored, metrics) : null;
    this.source = watched == null ? stored : watched;
    this.objects =
        destination != null && destination.slices() instanceof ObjectWriter sink ? sink : null;
    this.journal = journal;

    this.root =
        journal.root(
            () -> {
              if (destination != null && options.get(Settings.CREATE_SUBDIR)) {
                PathWalk.makeDirectories(source, destination.tree(), options.get(Settings.SUBDIR));
              }
              return PathWalk.directory(source, options.get(Settings.SUBDIR));
            });
    this.openCache = options.get(Settings.OPEN_CACHE);
    this.rules = new PathRules(env, source, root, options);
    this.downloads = ReadContext.of(env, source, cache, rules, options, maxReadAheadBytes);
    this.unopened = watched == null ? null : new UnopenedFiles(env, watched, downloads);
    // Compaction gives bytes new names, which would undo a warm-up of a group, or a pin.
    boolean hasGroup = !options.get(GroupSettings.NAME).isEmpty();
    this.files =
        new OpenFiles(
            env,
            inode ->
                new FileState(
                    env,
                    source,
                    inode,
                    (layout, window) ->
                        noteFragments(hasGroup ? null : destination, layout, window)),
            inode -> requireNonNull(destination).tree().discard(inode),
            journal.marks(),
            openCache,
            options.get(Settings.OPEN_CACHE_LIMIT));
    if (destination == null) {
      this.writable = null;
    } else {
      var held = new HeldLocks(destination.locks(), files, journal.marks());
      this.writable =
          new Writable(
              destination,
              new Uploader(
                  env, destination.slices(), journal, cache, rules, held, options, metrics),
              new NamespaceOps(
                  destination.tree(), files, rules, objects == null ? null : this::truncateWhole),
              new FileLocks(env, destination.locks(), files, held, journal.lockOwners()));
    }
    metrics.gauge(Metric.OPEN_FILES, files::count);
  }

  private void noteFragments(
      @Nullable WritableBackend destination, ChunkLayout layout, long window) {
    if (destination != null
        && layout.extents().size() > MANY_PIECES
        && !downloads.cache().disk().hasPins()) {
      long bytes = layout.extents().stream().mapToLong(Extent::lengthBytes).sum();
      if (layout.extents().size() > bytes / destination.slices().blockBytes() + MANY_PIECES) {
        destination.slices().suggestCompaction(layout.attributes().inode(), window);
      }
    }
  }

  /** The inode at the top of the mount. */
  public long root() {
    return root;
  }

  /** For what needs no state here: link targets and usage. */
  public MetadataReader source() {
    return source;
  }

  /** Present if the source reports its changes, so that files need not be opened. */
  public Optional<UnopenedFiles> unopened() {
    return Optional.ofNullable(unopened);
  }

  public boolean isWritable() {
    return writable != null;
  }

  /** If so, files are written in order, and locks are the kernel's to keep. */
  public boolean writesWholeFiles() {
    return objects != null;
  }

  /** The inodes that the kernel cannot look up again by a name: the top, and the open files. */
  public List<Long> heldInodes() {
    return Stream.concat(Stream.of(root), files.inodes().stream()).toList();
  }

  public NamespaceOps editor() {
    return writable().editor();
  }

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
    long askedNanos = env.nanoTime();
    Optional<Attributes> stored = source.lookup(directory, name.checked());
    RecentAnswers.Span span = since(askedNanos);
    // The kernel itself keeps look-ups of one name in order.
    var _ = answers.offer(directory, name, stored.map(Attributes::inode).orElse(0L), span);
    return stored
        .map(found -> rules.named(directory, name, found))
        .map(
            found ->
                found.type() != FileType.FILE
                    ? orFetch(found, answers.offer(found, span))
                    : current(found, span).orElseGet(() -> attributes(found.inode())));
  }

  private RecentAnswers.Span since(long askedNanos) {
    return new RecentAnswers.Span(askedNanos, env.nanoTime());
  }

  public Attributes attributes(long inode) {
    long askedNanos = env.nanoTime();
    UnflushedWrites unflushed = files.unflushed(inode);
    Attributes stored = source.attributes(inode);
    var _ = answers.offer(stored, since(askedNanos));
    files.observe(stored);
    return unflushed.over(stored);
  }

  /** The attributes that a change has brought back, or newer ones if those were read meanwhile. */
  public Attributes newest(Attributes changed, long askedNanos) {
    return orFetch(changed, answers.offer(changed, since(askedNanos)));
  }

  /** An inode that has been deleted since has no newer attributes. */
  private Attributes orFetch(Attributes known, boolean isNewest) {
    try {
      return isNewest ? known : attributes(known.inode());
    } catch (LarderException e) {
      if (e.reason() != Reason.NO_SUCH_ENTRY) {
        throw e;
      }
      return known;
    }
  }

  /** From now on, listings show no attributes of the file that were fetched before. */
  public void outdate(long inode) {
    files.outdate(inode);
  }

  /** A directory as this mount has just left it, if that is known and no older than this. */
  public Optional<FreshDirectories.Fresh> takeFresh(long inode, Duration maxAge) {
    return writable == null
        ? Optional.empty()
        : writable
            .editor()
            .takeFresh(inode)
            .filter(fresh -> fresh.age().compareTo(maxAge) < 0)
            .filter(
                fresh ->
                    answers.offer(
                        fresh.attributes(), since(env.nanoTime() - fresh.age().toNanos())));
  }

  /**
   * What may be shown of an entry of a listing: nothing if this mount has since changed it, or has
   * heard something else of it.
   */
  public Optional<Attributes> listed(long directory, DirEntry entry, DirectoryListing.Batch batch) {
    var span = new RecentAnswers.Span(batch.askedNanos(), batch.answeredNanos());
    return files.isChangedSince(directory, span.askedNanos())
            || !answers.offer(directory, entry.name(), entry.attributes().inode(), span)
        ? Optional.empty()
        : current(rules.named(directory, entry.name(), entry.attributes()), span);
  }

  private Optional<Attributes> current(Attributes stored, RecentAnswers.Span span) {
    UnflushedWrites unflushed = files.unflushed(stored.inode());
    if (!answers.offer(stored, span) || files.isChangedSince(stored.inode(), span.askedNanos())) {
      return Optional.empty();
    }
    files.observe(stored);
    return Optional.of(unflushed.over(stored));
  }

  /** Sees everything that any client had written and closed before, unless open-cache is set. */
  public Opened open(long inode, boolean forWriting) {
    return open(inode, forWriting, /* wasJustFound= */ false);
  }

  /**
   * A file that {@code wasJustFound} under its name is opened even if another client has replaced
   * it since, as if the open had come first.
   */
  public Opened open(long inode, boolean forWriting, boolean wasJustFound) {
    files.requireRoom();
    if (forWriting && objects != null) {
      objects.prepare(inode, files.handlesOf(inode) > 0);
    } else {
      source.requireCurrent(inode);
    }
    OpenFile file = attach(inode, forWriting);
    try {
      long askedNanos = env.nanoTime();
      Attributes now = file.attributes(forWriting ? Duration.ZERO : openCache);
      var _ = answers.offer(now, since(askedNanos));
      if (!wasJustFound && now.links() == 0 && !files.isKeptUnlinked(inode)) {
        throw new LarderException(Reason.NO_SUCH_ENTRY, "inode " + inode + " was deleted");
      } else if (!wasJustFound && forWriting && isInTrash(now)) {
        throw new LarderException(Reason.IN_TRASH, "inode " + inode + " is in the trash");
      }
      return new Opened(file, now, /* isNew= */ false);
    } catch (RuntimeException e) {
      file.close();
      throw e;
    }
  }

  /** Only a mount that can write needs to know. */
  public boolean isInTrash(Attributes file) {
    return writable != null && writable.destination().tree().isInTrash(file);
  }

  /** Whether writes to the file are waiting to be stored. */
  public boolean hasUnstored(long inode) {
    return files.unflushed(inode).end() > 0;
  }

  /** Begins what a flush of the file would wait for. */
  public void startStoring(long inode) {
    var _ = files.startStoring(inode);
  }

  /**
   * Makes a file and opens it. If another client has just made it, that one is opened. The kernel
   * then skips its check of permissions, so a caller who is not plainly allowed is sent to look it
   * up again.
   */
  public Opened create(
      @Nullable RequestId id, long directory, Name name, NewNode node, OpenFlags flags) {
    files.requireRoom();
    for (int attempt = 1; ; attempt++) {
      try {
        Attributes made = editor().createToOpen(id, directory, name, node);
        // An object comes into being only through a writer, even an empty one.
        return new Opened(
            attach(made.inode(), flags.writes() || objects != null), made, /* isNew= */ true);
      } catch (LarderException e) {
        if (e.reason() != Reason.EXISTS || flags.isExclusive() || attempt == MAX_CREATE_RACES) {
          throw e;
        }
      }
      Optional<Attributes> found = lookup(directory, name);
      if (found.isPresent()) {
        return openFound(id, found.get(), node.uid(), flags);
      }
    }
  }

  private Opened openFound(@Nullable RequestId id, Attributes file, int uid, OpenFlags flags) {
    boolean allowed = uid == 0 || (uid == file.uid() && (file.mode() & 0600) == 0600);
    if (file.type() != FileType.FILE || !allowed) {
      throw new LarderException(Reason.NO_SUCH_ENTRY, "another client has made the name meanwhile");
    }
    Opened opened = open(file.inode(), flags.writes(), !isInTrash(file));
    if (!flags.truncates()) {
      return opened;
    }
    try {
      // Under the same id, a successor would get this result for its attempt to create.
      RequestId own = id == null ? null : new RequestId(id.lane() + ".t", id.sequence());
      editor().setAttributes(own, file.inode(), AttributeChange.length(env, 0));
      return new Opened(opened.file(), opened.file().attributes(Duration.ZERO), /* isNew= */ false);
    } catch (RuntimeException e) {
      opened.file().close();
      throw e;
    }
  }

  public Optional<byte[]> xattr(long inode, Name name) {
    // The kernel asks for this one before every write. It has no effect on a nosuid mount.
    return name.equals(NamespaceOps.CAPABILITIES) ? Optional.empty() : source.xattr(inode, name);
  }

  public List<Name> xattrNames(long inode) {
    return source.xattrNames(inode).stream()
        .filter(name -> !name.equals(NamespaceOps.CAPABILITIES))
        .toList();
  }

  /**
   * A handle that asks nothing: for a file that was just made, or that an earlier server had open.
   */
  public OpenFile attach(long inode, boolean forWriting) {
    Uploader uploads = forWriting ? writable().uploads() : null;
    FileState state = files.acquire(inode);
    FileWriter writer =
        uploads == null
            ? null
            : state.writer(() -> new FileWriter(env, inode, uploads, () -> files.changed(inode)));
    var reader = new FileReader(env, state, downloads, downloads.newReadAhead());
    if (writer != null && objects != null) {
      state
          .whole(
              () ->
                  new WholeFile(
                      state,
                      writer,
                      reader,
                      objects,
                      journal.marks(),
                      () -> rules.forWriting(inode),
                      () -> files.changed(inode)))
          .acquire();
    }
    return new OpenFile(
        env, files, state, reader, writer, writable == null ? null : writable.uploads().locks());
  }

  /** If nobody has the file open for writing, it is replaced at once. */
  private void truncateWhole(long inode, long lengthBytes) {
    WholeFile whole = files.wholeOf(inode);
    if (whole != null && whole.isOpen()) {
      whole.truncate(lengthBytes);
      return;
    }
    try (OpenFile file = open(inode, true).file()) {
      requireNonNull(files.wholeOf(inode)).truncate(lengthBytes);
      file.sync();
    }
  }

  /** Goes on from an earlier server, once its handles are attached. */
  public void resume() {
    if (writable == null) {
      return;
    }
    resumeWrites(writable.uploads());
    MetadataWriter tree = writable.destination().tree();
    tree.unlinkedFiles().stream()
        .filter(inode -> !files.keepUnlinked(inode))
        .forEach(tree::discard);
    writable.locks().resume();
  }

  private void resumeWrites(Uploader uploads) {
    for (long inode : journal.marks().filesWith(FileMarks.Mark.LOCKS_LOST)) {
      journal.marks().set(inode, FileMarks.Mark.LOCKS_LOST, files.handlesOf(inode) > 0);
      files.loseLocks(inode, HeldLocks.loss(inode));
    }
    for (long inode : journal.marks().filesWith(FileMarks.Mark.WRITES_LOST)) {
      FileWriter writer = files.writerOf(inode);
      if (writer == null) {
        journal.marks().set(inode, FileMarks.Mark.WRITES_LOST, false);
      } else {
        writer
            .failures()
            .add(
                new LarderException(
                    Reason.WRITES_LOST, "an earlier server of the mount could not store them"));
      }
    }
    // A file's last handle waits for its writes, so these are needed only for the moment.
    var holds = new ArrayList<OpenFile>();
    uploads.inherit(
        inode -> {
          holds.add(attach(inode, true));
          return requireNonNull(files.writerOf(inode));
        });
    env.start("inherited-writes", () -> holds.forEach(OpenFile::close));
  }

  public void forgetListing(long handle) {
    journal.listings().forget(handle);
  }

  /**
   * A listing that begins with {@code .} and {@code ..}. The caller closes it. A successor that
   * gives the same handle, which is not 0, goes on with it.
   */
  public DirectoryListing list(long directory, long handle) {
    Attributes self = source.attributes(directory);
    // Very old volumes have directories that do not record their parent.
    Attributes parent =
        (directory == root || self.parent() == 0) ? self : source.attributes(self.parent());
    return new DirectoryListing(
        env,
        listingThreads,
        source,
        directory,
        List.of(new DirEntry(DOT, self), new DirEntry(DOT_DOT, parent)),
        listingMemory,
        new DirectoryListing.Log(journal.listings(), handle));
  }

  /** Stores all that was written, but for objects that are unfinished. */
  @Override
  public void close() {
    downloads.close();
    unopened().map(UnopenedFiles::source).ifPresent(WatchedMetadata::close);
    if (writable != null) {
      if (objects == null) {
        writable.uploads().flushAll();
      } else {
        files.inodes().stream()
            .map(files::wholeOf)
            .filter(Objects::nonNull)
            .forEach(WholeFile::abandon);
      }
      writable.uploads().close();
      writable.locks().close();
    }
  }
}
