package io.larder.cache.disk;

import static java.util.stream.Collectors.toSet;

import io.larder.cache.BlockId;
import io.larder.cache.BlockKey;
import io.larder.cache.Retention;
import io.larder.cache.resident.FileLayout;
import io.larder.os.Descriptor;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.NoSuchFileException;
import java.nio.file.Path;
import java.nio.file.attribute.FileTime;
import java.time.Instant;
import java.util.Collections;
import java.util.HexFormat;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.Set;
import java.util.TreeSet;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.atomic.AtomicReferenceArray;
import java.util.function.Predicate;
import java.util.regex.Matcher;
import java.util.regex.Pattern;
import org.jspecify.annotations.Nullable;

/**
 * The resident files of one cache directory. Each is named after its inode, so a new version
 * replaces the old one, and has four files: its data, its checksums, its {@link ResidentLayout}
 * and, once it is complete, its {@link ResidentStamp}. Each of its parts has a {@link BlockLink}.
 *
 * <p>Data is only ever unlinked, and never truncated or reused, because the kernel may be reading
 * it for any process that shares the directory. These calls block for as long as the disk takes.
 */
public final class ResidentStore {

  private static final Pattern NAME = Pattern.compile("([0-9a-f]{16})\\.[a-z]+");
  private static final int REMEMBERED_LINKS = 1 << 13;

  /**
   * A file that has been complete, opened for reading.
   *
   * @param content null if it must be checked before the kernel gets it
   */
  public record Opened(
      Descriptor data, Descriptor.Status status, FileLayout.@Nullable Content content)
      implements AutoCloseable {
    @Override
    public void close() {
      data.close();
    }
  }

  private record Remembered(BlockId id, BlockLink link) {}

  /** The blocks that open writers are waiting for. */
  final Map<BlockId, ResidentWriter.Slot> slots = new ConcurrentHashMap<>();

  final Map<Long, ResidentWriter> writers = new ConcurrentHashMap<>();

  private final BlockFiles blocks;
  private final CacheDirectory directory;
  private final Set<Long> complete = ConcurrentHashMap.newKeySet();
  private final Set<Long> suspects = ConcurrentHashMap.newKeySet();

  /** Files that have lost a part, and whose pinned blocks must be copied out before they go. */
  private final Set<Long> leaving = ConcurrentHashMap.newKeySet();

  /** Recently used links, for readers that must not wait for the disk. They may be out of date. */
  private final AtomicReferenceArray<@Nullable Remembered> links =
      new AtomicReferenceArray<>(REMEMBERED_LINKS);

  ResidentStore(BlockFiles blocks, CacheDirectory directory) {
    this.blocks = blocks;
    this.directory = directory;
  }

  private Path pathOf(long inode, String suffix) {
    return directory.residentFiles().resolve(HexFormat.of().toHexDigits(inode) + suffix);
  }

  public Path dataOf(long inode) {
    return pathOf(inode, ".data");
  }

  Path checksumsOf(long inode) {
    return pathOf(inode, ".sums");
  }

  private Path layoutPathOf(long inode) {
    return pathOf(inode, ".layout");
  }

  private Path stampOf(long inode) {
    return pathOf(inode, ".stamp");
  }

  /**
   * Returns the place for a note that the user of a file may leave, and that goes with the file.
   */
  public Path noteOf(long inode) {
    return pathOf(inode, ".note");
  }

  boolean hasFiles(long inode) {
    return Files.exists(dataOf(inode)) && Files.exists(checksumsOf(inode));
  }

  /** Returns the files that are known to be complete. It does no I/O. */
  public Set<Long> inodes() {
    return Collections.unmodifiableSet(complete);
  }

  /** The files in which damage was found. Whoever repairs one removes it from this set. */
  public Set<Long> suspects() {
    return suspects;
  }

  public Optional<ResidentLayout> layoutOf(long inode) throws IOException {
    return ResidentLayout.read(inode, layoutPathOf(inode));
  }

  void remember(BlockId id, BlockLink link) {
    links.set((int) id.low() & (REMEMBERED_LINKS - 1), new Remembered(id, link));
  }

  @Nullable BlockLink recall(BlockId id) {
    Remembered known = links.get((int) id.low() & (REMEMBERED_LINKS - 1));
    return known != null && known.id().equals(id) ? known.link() : null;
  }

  void forget(BlockId id) {
    if (recall(id) != null) {
      links.set((int) id.low() & (REMEMBERED_LINKS - 1), null);
    }
  }

  /** Returns whether the block lies in one of these files, or is about to. */
  public boolean claims(BlockId id) {
    return slots.containsKey(id) || Files.isSymbolicLink(directory.pathOf(id));
  }

  boolean isLinked(ResidentLayout layout, ResidentLayout.Part part) throws IOException {
    return BlockLink.at(directory.pathOf(part.key().id())).equals(Optional.of(layout.linkOf(part)));
  }

  /** Returns empty if the file is missing or has never been complete. */
  Optional<Opened> open(long inode) throws IOException {
    Optional<ResidentStamp> stamp = ResidentStamp.read(stampOf(inode));
    if (stamp.isEmpty()) {
      return Optional.empty();
    }
    Descriptor data;
    try {
      data = Descriptor.openToRead(dataOf(inode));
    } catch (NoSuchFileException _) {
      return Optional.empty();
    }
    try {
      Descriptor.Status status = data.status();
      return Optional.of(new Opened(data, status, stamp.get().contentOf(status).orElse(null)));
    } catch (IOException e) {
      data.close();
      throw e;
    }
  }

  Optional<FileLayout.Content> checkedContentOf(long inode, Descriptor.Status status)
      throws IOException {
    return ResidentStamp.read(stampOf(inode)).flatMap(stamp -> stamp.contentOf(status));
  }

  void stamp(long inode, ResidentStamp stamp) throws IOException {
    directory.place(
        stampOf(inode),
        file -> {
          stamp.write(file);
          Files.setLastModifiedTime(file, FileTime.from(blocks.now()));
        });
    complete.add(inode);
  }

  /** Returns when the file last passed a check. */
  public Instant checkedAt(long inode) throws IOException {
    return Files.getLastModifiedTime(stampOf(inode)).toInstant();
  }

  /** Checks a file again without writing to it. One that fails becomes a suspect. */
  public void scrub(long inode, Runnable pause) throws IOException {
    try (Opened file = open(inode).orElse(null)) {
      ResidentLayout layout = layoutOf(inode).orElse(null);
      if (file == null || layout == null) {
        complete.remove(inode);
        return;
      }
      ResidentCheck check = ResidentCheck.run(layout, file.data(), checksumsOf(inode), pause);
      if (!file.data().status().equals(file.status())) {
        return; // It was evicted or written meanwhile, which has revoked its stamp.
      } else if (check.hasPassed() && file.content() != null) {
        Files.setLastModifiedTime(stampOf(inode), FileTime.from(blocks.now()));
      } else {
        suspect(inode);
      }
    }
  }

  /** Keeps a file from the kernel until it has been checked, and repaired if need be. */
  void suspect(long inode) throws IOException {
    suspects.add(inode);
    if (Files.exists(stampOf(inode))) {
      stamp(inode, ResidentStamp.REVOKED);
    }
  }

  /**
   * Opens the file for filling, and creates it unless it exists with this content. Returns null if
   * it has a writer already.
   *
   * @param isTaken whether a resident file on any disk claims a block
   */
  public @Nullable ResidentWriter tryWrite(
      FileLayout file, Predicate<BlockId> isTaken, Retention retention) throws IOException {
    long inode = file.inode();
    directory.makeParentOf(dataOf(inode));
    Descriptor data = Descriptor.openOrCreate(dataOf(inode));
    ResidentWriter writer = null;
    try {
      if (!data.tryLock()) {
        return null;
      }
      Optional<ResidentLayout> stored = layoutOf(inode);
      // A file that is still linked after the layout was read is the one that the layout describes.
      Descriptor.Status status = data.status();
      boolean isNew = status.lengthBytes() == 0 && stored.isEmpty();
      if (status.links() == 0) {
        return null;
      } else if (isNew) {
        stored = Optional.of(ResidentLayout.plan(file, isTaken));
        directory.place(layoutPathOf(inode), stored.get()::write);
      } else if (!stored.map(ResidentLayout::contentId).equals(Optional.of(file.contentId()))) {
        Set<BlockKey> wanted = file.ranges().stream().map(FileLayout.Range::block).collect(toSet());
        remove(inode, part -> wanted.contains(part.key()) || isPinned(part));
        return tryWrite(file, isTaken, retention);
      }
      writer = new ResidentWriter(this, stored.orElseThrow(), data, retention);
      writers.put(inode, writer);
      return writer;
    } finally {
      if (writer == null) {
        data.close();
      }
    }
  }

  private boolean isPinned(ResidentLayout.Part part) {
    return !part.isCopy() && !blocks.index.pinsOf(part.key().id()).isEmpty();
  }

  /** Removes the file of which a part has been evicted or dropped. */
  void partRemoved(long inode, BlockId id) throws IOException {
    List<ResidentLayout.Part> parts =
        leaving.contains(inode)
            ? List.of()
            : layoutOf(inode).map(ResidentLayout::parts).orElse(List.of());
    if (parts.stream().noneMatch(part -> part.key().id().equals(id))) {
      return;
    } else if (parts.stream().anyMatch(this::isPinned)) {
      leaving.add(inode); // Copying could take too long for the caller.
    } else {
      remove(inode);
    }
  }

  /** Finishes the removals that {@link #partRemoved} has put off. */
  void removeLeaving() throws IOException {
    for (long inode : leaving) {
      remove(inode);
    }
  }

  /** Removes a file. Its pinned blocks stay in the cache, in files of their own. */
  public void remove(long inode) throws IOException {
    remove(inode, this::isPinned);
  }

  private void remove(long inode, Predicate<ResidentLayout.Part> isKept) throws IOException {
    Optional.ofNullable(writers.get(inode)).ifPresent(ResidentWriter::cancel);
    complete.remove(inode);
    Files.deleteIfExists(stampOf(inode));
    ResidentLayout layout = layoutOf(inode).orElse(null);
    if (layout != null) {
      for (ResidentLayout.Part part : layout.parts()) {
        if (isLinked(layout, part) && !(isKept.test(part) && blocks.copyOut(part.key()))) {
          blocks.removeLink(part.key().id());
        }
      }
    } else if (Files.exists(checksumsOf(inode))) {
      blocks.removeLinksTo(inode);
    }
    Files.deleteIfExists(noteOf(inode));
    Files.deleteIfExists(layoutPathOf(inode));
    Files.deleteIfExists(checksumsOf(inode));
    Files.deleteIfExists(dataOf(inode));
    leaving.remove(inode);
  }

  /**
   * Removes the files whose space the index does not count in full, as after a crash or when a user
   * has deleted links. A file that was never complete stays, so that its fill can resume. Returns
   * the space that layouts and stamps take.
   */
  long scan() throws IOException {
    var found = new TreeSet<Long>();
    CacheDirectory.forEachFile(
        directory.residentFiles(),
        file ->
            Optional.of(NAME.matcher(file.getFileName().toString()))
                .filter(Matcher::matches)
                .ifPresent(name -> found.add(HexFormat.fromHexDigitsToLong(name.group(1)))));
    long overheadBytes = 0;
    for (long inode : found) {
      try (Descriptor data = Descriptor.openOrCreate(dataOf(inode))) {
        // Taking the lock could turn a writer away, so it is taken only for a second look.
        if (!suspects.contains(inode)
            && !isAccounted(inode, data)
            && data.tryLock()
            && !isAccounted(inode, data)) {
          remove(inode);
        }
      }
      overheadBytes +=
          blocks.quota.footprint(layoutPathOf(inode).toFile().length()) + blocks.quota.footprint(1);
    }
    complete.removeIf(inode -> !found.contains(inode) && !Files.exists(stampOf(inode)));
    return overheadBytes;
  }

  private boolean isAccounted(long inode, Descriptor data) throws IOException {
    boolean wasComplete = Files.exists(stampOf(inode));
    ResidentLayout layout = layoutOf(inode).orElse(null);
    if (layout == null || data.status().lengthBytes() == 0 || !hasFiles(inode)) {
      return false;
    }
    long linked = 0;
    for (ResidentLayout.Part part : layout.parts()) {
      linked += isLinked(layout, part) ? 1 : 0;
    }
    if (wasComplete && linked == layout.parts().size()) {
      complete.add(inode);
      return true;
    }

    return !wasComplete && linked > 0;
  }
}
