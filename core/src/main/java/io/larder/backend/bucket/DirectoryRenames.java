package io.larder.backend.bucket;

import static java.util.Objects.requireNonNull;

import io.larder.backend.bucket.inode.BucketInode;
import io.larder.backend.bucket.inode.InodeMapper;
import io.larder.backend.bucket.inode.Receipts;
import io.larder.backend.bucket.listing.ListingEntry;
import io.larder.backend.bucket.upload.PendingUploads;
import io.larder.backend.bucket.upload.WriteContext;
import io.larder.backend.bucket.upload.WriteRequests;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.concurrent.Environment;
import io.larder.base.concurrent.Parallel;
import io.larder.config.BucketSettings;
import io.larder.config.Options;
import io.larder.objectstore.PlainBucket;
import io.larder.vfs.model.RequestId;
import java.lang.foreign.MemorySegment;
import java.util.ArrayList;
import java.util.Collection;
import java.util.HashSet;
import java.util.LinkedHashMap;
import java.util.LinkedHashSet;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.Set;
import java.util.TreeMap;
import java.util.concurrent.ConcurrentHashMap;
import java.util.function.Consumer;
import java.util.function.UnaryOperator;
import java.util.stream.Collectors;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Renames a directory, by moving each object beneath it. Nothing is deleted until a new listing
 * shows that everything has been copied. If a copy fails, the other copies are deleted again.
 */
final class DirectoryRenames {
  private static final Logger LOG = LoggerFactory.getLogger(DirectoryRenames.class);
  private static final int PARALLEL_REQUESTS = 16;

  /** How often objects are copied, if other clients keep changing the directory. */
  private static final int MAX_ROUNDS = 3;

  private static final String TARGET_EXISTED = "target existed";
  private static final String BEGUN = "begun";
  private static final String GIVEN_UP = "given up";
  private static final String ALL_COPIED = "all copied";
  private static final String MOVED_BACK = "moved back from ";

  /**
   * What lies beneath a directory. Keys that are not valid paths are left out, and so stay.
   *
   * @param directories the directory itself and all beneath it, with parents before their children
   * @param marked those of them that have a marker, or nothing else to make them exist
   */
  private record Tree(List<ObjectVersion> objects, List<String> directories, List<String> marked) {}

  private final Environment env;
  private final WriteContext context;
  private final WriteRequests writes;
  private final InodeMapper inodes;
  private final PendingUploads uploads;
  private final ObjectMoves moves;
  private final Unlinks unlinks;
  private final int maxObjects;

  DirectoryRenames(
      Environment env,
      WriteContext context,
      PendingUploads uploads,
      ObjectMoves moves,
      Unlinks unlinks,
      Options options) {
    this.env = env;
    this.context = context;
    this.writes = context.writes();
    this.inodes = context.inodes();
    this.uploads = uploads;
    this.moves = moves;
    this.unlinks = unlinks;
    this.maxObjects = options.get(BucketSettings.MAX_RENAME_OBJECTS);
  }

  /** Returns whether an earlier server had begun to rename a directory for this request. */
  boolean hasBegun(@Nullable RequestId id) {
    return inodes.directoryReceipts().get(id, BEGUN).isPresent();
  }

  void rename(@Nullable RequestId id, String from, String to) {
    UnaryOperator<String> renamed = key -> to + key.substring(from.length());
    boolean isRepeated = hasBegun(id);
    if (!isRepeated) {
      unlinks.requireEmpty(to);
      if (context.metadata().findByKey(to.substring(0, to.length() - 1)).isPresent()) {
        inodes.directoryReceipts().put(id, TARGET_EXISTED, Receipts.Receipt.EMPTY);
      }
    }
    Tree tree = walk(from, isRepeated ? Integer.MAX_VALUE : maxObjects);
    Stream.concat(tree.objects().stream().map(ObjectVersion::key), tree.directories().stream())
        .forEach(key -> BucketMetadataWriter.requireFits(renamed.apply(key)));
    List<BucketInode> pending =
        openFilesUnder(from).filter(node -> node.pendingUpload() != null).toList();
    if (!pending.isEmpty()) {
      pending.forEach(node -> moves.publish(id, node.inode()));
      tree = walk(from, Integer.MAX_VALUE);
    }
    context.recovery().countDirectoryRename();
    inodes.directoryReceipts().put(id, BEGUN, Receipts.Receipt.EMPTY);
    var directories = new LinkedHashSet<>(tree.directories());
    try {
      var copies = new ConcurrentHashMap<ObjectVersion, ObjectVersion>();
      tree = copyAll(id, tree, renamed, copies);
      inodes.directoryReceipts().put(id, ALL_COPIED, Receipts.Receipt.EMPTY);
      directories.addAll(tree.directories());
      if (isRepeated) {
        Tree target = walk(to, Integer.MAX_VALUE);
        target.directories().forEach(key -> directories.add(from + key.substring(to.length())));
        for (ObjectVersion copy : target.objects()) {
          // An earlier server was giving up, and has moved an inode back to an object that is gone.
          inodes
              .receipts()
              .get(id, MOVED_BACK + copy.key())
              .map(Receipts.Receipt::version)
              .filter(source -> copies.putIfAbsent(source, copy) == null)
              .ifPresent(tree.objects()::add);
        }
      }
      moveFilesAndDelete(id, tree, renamed, copies, isRepeated);
      // The kernel's directories lead to the new keys only once the rename is sure to succeed.
      directories.reversed().forEach(key -> inodes.directories().move(key, renamed.apply(key)));
      context.listings().record(to, ListingEntry.directory(ObjectKeys.nameOf(to)));
    } catch (LarderException e) {
      context.listings().invalidate(from);
      context.listings().invalidate(to);
      throw e;
    } finally {
      context.recovery().countDirectoryRename();
      for (String key : directories) {
        context.listings().invalidateDirectory(key);
        context.listings().invalidateDirectory(renamed.apply(key));
      }
    }
  }

  private Stream<BucketInode> openFilesUnder(String directory) {
    return uploads.openFiles().inodes().stream()
        .flatMap(inode -> inodes.find(inode).stream())
        .filter(node -> node.isLinked() && node.key().startsWith(directory));
  }

  /** Lists everything beneath a directory, or fails as soon as that is more than the limit. */
  private Tree walk(String top, int limit) {
    var tree = new Tree(new ArrayList<>(), new ArrayList<>(List.of(top)), new ArrayList<>());
    for (int done = 0; done < tree.directories().size(); ) {
      List<String> level = List.copyOf(tree.directories().subList(done, tree.directories().size()));
      done += level.size();
      inParallel(level, directory -> list(directory, tree, limit));
    }
    return tree;
  }

  private void list(String directory, Tree tree, int limit) {
    var seen = new HashSet<String>();
    String token = "";
    do {
      PlainBucket.Listing page = writes.list(directory, token);
      synchronized (tree) {
        page.objects().stream()
            .filter(object -> isChild(directory, object.key()) && seen.add(object.key()))
            .forEach(
                object ->
                    tree.objects()
                        .add(new ObjectVersion(object.key(), object.etag(), object.lengthBytes())));
        page.prefixes().stream()
            .filter(
                prefix ->
                    (prefix.equals(directory) || isChild(directory, prefix)) && seen.add(prefix))
            .forEach(
                prefix ->
                    (prefix.equals(directory) ? tree.marked() : tree.directories()).add(prefix));
        if (seen.isEmpty() && page.next().isEmpty()) {
          tree.marked().add(directory);
        }
        if (tree.objects().size() + tree.directories().size() - 1 > limit) {
          throw BucketMetadataWriter.refusal(
              Reason.CROSS_DEVICE,
              "cannot rename "
                  + tree.directories().getFirst()
                  + ": it holds more than max-rename-objects, which is "
                  + limit);
        }
      }
      token = page.next();
    } while (!token.isEmpty());
  }

  private static boolean isChild(String directory, String key) {
    return key.length() > directory.length()
        && key.startsWith(directory)
        && ObjectKeys.isValidName(
            key.substring(directory.length(), key.length() - (key.endsWith("/") ? 1 : 0)));
  }

  /** Copies the tree, and returns its latest listing, all of whose objects have a copy. */
  private Tree copyAll(
      @Nullable RequestId id,
      Tree first,
      UnaryOperator<String> renamed,
      Map<ObjectVersion, ObjectVersion> copies) {
    String top = first.directories().getFirst();
    Set<String> attempted = ConcurrentHashMap.newKeySet();
    Tree tree = first;
    try {
      if (inodes.directoryReceipts().get(id, GIVEN_UP).isPresent()) {
        // The receipts now name copies that may have been deleted.
        first.objects().forEach(object -> attempted.add(renamed.apply(object.key())));
        throw new LarderException(
            Reason.STORE_REFUSED, "an earlier server could not copy all of " + top);
      }
      for (int round = 0; round < MAX_ROUNDS; round++) {
        inParallel(
            tree.marked().stream().filter(key -> attempted.add(renamed.apply(key))).toList(),
            key -> copyMarker(key, renamed.apply(key)));
        inParallel(
            tree.objects().stream().filter(object -> !copies.containsKey(object)).toList(),
            object -> {
              attempted.add(renamed.apply(object.key()));
              copyIfPresent(id, object, renamed.apply(object.key()), copies);
            });
        tree = walk(top, Integer.MAX_VALUE);
        if (copies.keySet().containsAll(tree.objects())
            && tree.marked().stream().map(renamed).allMatch(attempted::contains)) {
          return tree;
        }
      }
      throw BucketMetadataWriter.refusal(
          Reason.BUSY, "cannot rename " + top + ": another client keeps changing it");
    } catch (LarderException e) {
      if (inodes.directoryReceipts().get(id, ALL_COPIED).isEmpty()) {
        inodes.directoryReceipts().put(id, GIVEN_UP, Receipts.Receipt.EMPTY);
        tree.directories().forEach(key -> attempted.add(renamed.apply(key)));
        if (inodes.directoryReceipts().get(id, TARGET_EXISTED).isPresent()) {
          attempted.remove(renamed.apply(top));
        }
        deleteCopies(renamed.apply(top), attempted);
      }
      throw e;
    }
  }

  /** A repeated request may find that the marker is deleted, and must not replace its copy then. */
  private void copyMarker(String from, String to) {
    Optional<PlainBucket.Head> marker = writes.head(from);
    if (marker.isPresent() || writes.head(to).isEmpty()) {
      var _ =
          writes.put(
              to,
              MemorySegment.ofArray(new byte[0]),
              new PlainBucket.WriteOptions(
                  marker.map(PlainBucket.Head::metadata).orElse(Map.of()), false, ""));
    }
  }

  private void copyIfPresent(
      @Nullable RequestId id,
      ObjectVersion object,
      String key,
      Map<ObjectVersion, ObjectVersion> copies) {
    try {
      copies.put(object, moves.copy(id, object, key));
    } catch (LarderException e) {
      // The next listing shows what has become of it.
      if (e.reason() != Reason.OBJECT_MISSING) {
        throw e;
      }
    }
  }

  private void deleteCopies(String top, Set<String> keys) {
    try {
      deleteAll(keys);
    } catch (LarderException e) {
      LOG.warn("a rename has failed, and has left copies in {}: {}", top, e.getMessage());
    }
  }

  private void moveFilesAndDelete(
      @Nullable RequestId id,
      Tree tree,
      UnaryOperator<String> renamed,
      Map<ObjectVersion, ObjectVersion> copies,
      boolean isRepeated) {
    String top = tree.directories().getFirst();
    var before = new LinkedHashMap<Long, ObjectVersion>();
    openFilesUnder(top).forEach(node -> before.put(node.inode(), node.version()));
    for (ObjectVersion object : tree.objects()) {
      ObjectVersion copy = requireNonNull(copies.get(object));
      // An earlier server may have moved the inode, and no other must take its place then.
      inodes
          .find(copy)
          .filter(moved -> isRepeated && moved.aliasInode() == moved.inode())
          .or(() -> inodes.find(object))
          .ifPresentOrElse(
              node -> before.put(node.inode(), object),
              () -> context.cacheUpdater().move(object, copy));
    }
    // An open file that another client has replaced has no copy, and stays stale.
    before.forEach(
        (inode, old) ->
            moves.moveInode(
                inode,
                copies.getOrDefault(
                    old,
                    new ObjectVersion(renamed.apply(old.key()), old.etag(), old.lengthBytes()))));
    try {
      deleteAll(
          Stream.concat(
                  tree.objects().stream().map(ObjectVersion::key), tree.directories().stream())
              .toList());
    } catch (LarderException e) {
      // The kernel still knows the inodes by their old names.
      before.forEach(
          (inode, old) -> {
            inodes
                .receipts()
                .put(id, MOVED_BACK + renamed.apply(old.key()), new Receipts.Receipt(inode, old));
            moves.moveInode(inode, old);
          });
      LOG.warn(
          "{} is complete, but some of {} could not be deleted: {}",
          renamed.apply(top),
          top,
          e.getMessage());
      throw e;
    }
  }

  /**
   * Deletes the objects first and the deepest markers next, as some stores have real directories.
   */
  private void deleteAll(Collection<String> keys) {
    keys.stream()
        .collect(
            Collectors.groupingBy(
                key ->
                    key.endsWith("/")
                        ? key.chars().filter(letter -> letter == '/').count()
                        : Long.MAX_VALUE,
                TreeMap::new,
                Collectors.toList()))
        .reversed()
        .values()
        .forEach(level -> inParallel(level, writes::delete));
  }

  private <T> void inParallel(List<T> items, Consumer<T> request) {
    Parallel.forEach(env, "rename", PARALLEL_REQUESTS, items, request);
  }
}
