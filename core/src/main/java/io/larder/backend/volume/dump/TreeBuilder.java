package io.larder.backend.volume.dump;

import io.larder.backend.volume.Session;
import io.larder.backend.volume.Volume;
import io.larder.backend.volume.maintenance.Quotas;
import io.larder.backend.volume.tree.TreeEditor;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.concurrent.BoundedExecutor;
import io.larder.base.concurrent.Environment;
import io.larder.vfs.model.AttributeChange;
import io.larder.vfs.model.Attributes;
import io.larder.vfs.model.FileType;
import io.larder.vfs.model.Name;
import io.larder.vfs.model.NewNode;
import io.larder.vfs.model.XattrAction;
import java.time.Duration;
import java.util.ArrayDeque;
import java.util.ArrayList;
import java.util.Deque;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.concurrent.atomic.AtomicReference;
import java.util.function.Supplier;

/**
 * Builds a copy of a backup's directory in a live volume, with new inodes. It uses the ordinary
 * changes, so that quotas, statistics and reference counts stay right. A file whose data is not in
 * the bucket as it was is left out, and never filled with zeros.
 */
final class TreeBuilder implements SubtreeReader.Listener, AutoCloseable {
  private static final int THREADS = 8;
  private static final Duration TIMEOUT = Duration.ofDays(30);

  /** These attributes make a node a claim's directory or an image, which its copy is not. */
  private static final String OWN_XATTRS = "trusted.larder.";

  private record Built(DumpEntry entry, long inode) {}

  private final Volume volume;
  private final Session session;
  private final TreeEditor editor;
  private final ContentRestore contents;
  private final BlockSurvey survey;
  private final RestoreTally tally;
  private final BoundedExecutor workers;
  private final long top;
  private final Deque<Long> openDirectories = new ArrayDeque<>();

  /**
   * The directories, each after those beneath it. Their attributes are set when all files exist.
   */
  private final List<Built> directories = new ArrayList<>();

  /** Maps each dumped file that has several links to its copy. */
  private final Map<Long, Long> copies = new HashMap<>();

  private final AtomicReference<RuntimeException> failure = new AtomicReference<>();

  /** {@code top} is an empty directory with no ACL. */
  TreeBuilder(
      Environment env,
      Volume volume,
      Session session,
      BlockSurvey survey,
      RestoreTally tally,
      long top) {
    this.volume = volume;
    this.session = session;
    this.editor = TreeEditor.of(volume, session);
    this.contents = new ContentRestore(env, volume, session);
    this.survey = survey;
    this.tally = tally;
    this.workers = new BoundedExecutor(env, "restore", THREADS, 4 * THREADS);
    this.top = top;
  }

  @Override
  public void enterDirectory(Name name) {
    Long parent = openDirectories.peek();
    openDirectories.push(parent == null ? top : editor.ensureDirectory(parent, name, 0700).inode());
  }

  @Override
  public void leaveDirectory(DumpEntry directory) {
    directories.add(new Built(directory, openDirectories.pop()));
    if (!openDirectories.isEmpty()) {
      tally.add(directory);
    }
  }

  @Override
  public void file(DumpEntry file) {
    throwFailure();
    long directory = openDirectories.element();
    Long earlier = copies.get(file.attributes().inode());
    if (earlier != null) {
      unlessRepeated(() -> editor.tree().link(null, earlier, directory, file.name()))
          .ifPresent(_ -> tally.add(file));
    } else if (file.attributes().links() > 1) {
      build(file, directory).ifPresent(copy -> copies.put(file.attributes().inode(), copy));
    } else {
      workers.put(
          () -> {
            try {
              var _ = build(file, directory);
            } catch (RuntimeException | Error e) {
              failure.compareAndSet(
                  null, e instanceof RuntimeException known ? known : new IllegalStateException(e));
            }
          });
    }
  }

  /** A dump may repeat an entry of a directory that shrank meanwhile. */
  private static Optional<Attributes> unlessRepeated(Supplier<Attributes> creation) {
    try {
      return Optional.of(creation.get());
    } catch (LarderException e) {
      if (e.reason() != Reason.EXISTS) {
        throw e;
      }
      return Optional.empty();
    }
  }

  private Optional<Long> build(DumpEntry file, long directory) {
    BlockSurvey.State state = survey.stateOf(file);
    if (state == BlockSurvey.State.MISSING
        || (state == BlockSurvey.State.NEWER && !contents.isUnchanged(file))) {
      tally.addDamaged(file, state);
      return Optional.empty();
    }
    Attributes dumped = file.attributes();
    var node =
        new NewNode(
            dumped.type(),
            dumped.mode(),
            0,
            dumped.uid(),
            dumped.gid(),
            dumped.device(),
            file.linkTarget());
    return unlessRepeated(() -> editor.create(directory, file.name(), node))
        .map(Attributes::inode)
        .filter(inode -> fill(file, directory, inode));
  }

  private boolean fill(DumpEntry file, long directory, long inode) {
    try {
      contents.restore(file, inode);
    } catch (LarderException e) {
      if (e.reason() != Reason.OBJECT_MISSING && e.reason() != Reason.CORRUPT) {
        throw e;
      }
      session.removeAndDiscard(directory, file.name(), false);
      tally.addDamaged(file, BlockSurvey.State.MISSING);
      return false;
    }
    setAttributes(file, inode);
    tally.add(file);
    return true;
  }

  private void setAttributes(DumpEntry entry, long inode) {
    for (DumpFormat.Xattr xattr : entry.xattrs()) {
      if (!xattr.name().startsWith(OWN_XATTRS)) {
        editor
            .tree()
            .changeXattr(
                null,
                inode,
                new Name(xattr.nameBytes()),
                XattrAction.SET,
                DumpFormat.unescape(xattr.value()));
      }
    }
    if (entry.accessAcl().isPresent()) {
      editor.tree().setAcl(null, inode, false, entry.accessAcl(), false);
    }
    if (entry.defaultAcl().isPresent()) {
      editor.tree().setAcl(null, inode, true, entry.defaultAcl(), false);
    }
    Attributes dumped = entry.attributes();
    Integer mode = dumped.type() == FileType.SYMLINK ? null : dumped.mode();
    Long length = dumped.type() == FileType.FILE ? dumped.lengthBytes() : null;
    editor
        .data()
        .setAttributes(
            null,
            inode,
            new AttributeChange(
                mode, dumped.uid(), dumped.gid(), dumped.accessed(), dumped.modified(), length),
            false);
  }

  /**
   * Waits for the files, and completes the directories. The top gets its quota only if it {@code
   * takesItsOldPlace}.
   */
  void finish(boolean takesItsOldPlace) {
    var _ = workers.awaitIdle(TIMEOUT);
    throwFailure();
    for (Built directory : directories) {
      setAttributes(directory.entry(), directory.inode());
      directory
          .entry()
          .limits()
          .filter(
              _ ->
                  volume.settings().hasDirectoryStatistics()
                      && (takesItsOldPlace || directory.inode() != top))
          .ifPresent(
              limits ->
                  new Quotas(volume)
                      .limitDirectory(
                          directory.inode(),
                          Optional.of(Math.max(0, limits.maxSpace())),
                          Optional.of(Math.max(0, limits.maxInodes()))));
    }
  }

  private void throwFailure() {
    RuntimeException cause = failure.get();
    if (cause != null) {
      throw cause;
    }
  }

  /** Waits for the running work, so that the caller can remove an unfinished tree. */
  @Override
  public void close() {
    var _ = workers.awaitIdle(TIMEOUT);
    workers.close();
    contents.close();
  }
}
