package io.larder.backend.volume.seal;

import static java.nio.charset.StandardCharsets.UTF_8;

import io.larder.backend.volume.seal.source.SealSource;
import io.larder.backend.volume.seal.source.SourceNode;
import io.larder.base.LarderException;
import io.larder.base.concurrent.Environment;
import io.larder.base.concurrent.Threads;
import io.larder.erofs.DirectoryBlock;
import io.larder.erofs.Inode;
import io.larder.vfs.model.FileType;
import io.larder.vfs.model.Name;
import java.util.ArrayDeque;
import java.util.ArrayList;
import java.util.BitSet;
import java.util.Comparator;
import java.util.Optional;
import java.util.concurrent.BlockingQueue;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.Executor;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.LinkedBlockingQueue;
import java.util.function.Consumer;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** Lists a source into a {@link SourceTree}, and later checks that it has not changed. */
record SourceScanner(Environment env, SealSource source, SourceTree tree, SealProgress progress) {
  private static final Logger LOG = LoggerFactory.getLogger(SourceScanner.class);

  /** How many directories are listed at once. */
  private static final int THREADS = 32;

  private static final int QUEUED_NODES = 2048;

  /** A listing that runs ahead of the walk. An empty item ends it, even after a failure. */
  private record Listing(
      int directory, BlockingQueue<Optional<SourceNode>> nodes, CompletableFuture<?> end) {}

  void scan() {
    tree.add(0, tree.store(source.top()));
    walk(this::addChildren);
    source.awaitNextTimestamp();
  }

  /** Fails if any entry has been added, removed or changed since {@link #scan}. */
  void checkUnchanged() {
    walk(this::compareChildren);
  }

  /** Visits each directory's listing in order. The visitor may add entries. */
  private void walk(Consumer<Listing> visitor) {
    ExecutorService threads = env.pool("seal-list", THREADS);
    try {
      var running = new ArrayDeque<Listing>();
      for (int next = 0; next < tree.size() || !running.isEmpty(); ) {
        if (next == tree.size() || running.size() == THREADS) {
          visitor.accept(running.remove());
        } else if (tree.node(next++).type() == FileType.DIRECTORY) {
          running.add(start(next - 1, threads));
        }
      }
    } finally {
      threads.shutdownNow();
    }
  }

  private Listing start(int directory, Executor threads) {
    SealSource.Located located = tree.locate(directory);
    var nodes = new LinkedBlockingQueue<Optional<SourceNode>>(QUEUED_NODES);
    Runnable list =
        () -> {
          try {
            source.list(
                located,
                node -> {
                  if (!SealedImages.isOwnName(node.name())) {
                    put(nodes, Optional.of(node));
                  }
                });
          } finally {
            put(nodes, Optional.empty());
          }
        };
    return new Listing(directory, nodes, CompletableFuture.runAsync(list, threads));
  }

  private static <T> void put(BlockingQueue<T> queue, T item) {
    try {
      queue.put(item);
    } catch (InterruptedException e) {
      throw LarderException.interrupted();
    }
  }

  private static void forEach(Listing listing, Consumer<SourceNode> visitor) {
    try {
      for (var node = listing.nodes().take(); node.isPresent(); node = listing.nodes().take()) {
        visitor.accept(node.get());
      }
    } catch (InterruptedException e) {
      throw LarderException.interrupted();
    }
    Threads.join(listing.end());
  }

  private void addChildren(Listing listing) {
    var handles = new ArrayList<Long>();
    forEach(
        listing,
        node -> {
          if (node.type() == FileType.SYMLINK
              && (node.detail().length == 0
                  || node.detail().length > Inode.MAX_LINK_TARGET_BYTES)) {
            throw LarderException.unsupported(
                "the symbolic link '"
                    + pathOf(listing, node.name())
                    + "' has a target that Linux does not allow");
          }
          handles.add(tree.store(node));
          progress.entries.incrementAndGet();
        });
    handles.sort(Comparator.comparing(tree::nameOfStored, DirectoryBlock.ORDER));

    for (int at = 0; at < handles.size(); ) {
      long kept = handles.get(at++);
      Name name = tree.nameOfStored(kept);
      for (; at < handles.size() && tree.nameOfStored(handles.get(at)).equals(name); at++) {
        kept = choose(listing, kept, handles.get(at));
      }
      tree.add(listing.directory(), kept);
    }
  }

  /** A listing may repeat a name, and in a bucket a prefix hides the object of the same name. */
  private long choose(Listing listing, long one, long other) {
    boolean keepsOne = tree.stored(one).type() == FileType.DIRECTORY;
    SourceNode dropped = tree.stored(keepsOne ? other : one);
    if (dropped.type() != tree.stored(keepsOne ? one : other).type() && dropped.lengthBytes() > 0) {
      LOG.warn(
          "the file '{}' is left out, as a directory has its name",
          pathOf(listing, dropped.name()));
    }
    return keepsOne ? one : other;
  }

  private String pathOf(Listing listing, Name name) {
    return new String(tree.locate(listing.directory()).pathOf(name), UTF_8);
  }

  private void compareChildren(Listing listing) {
    int first = tree.firstChild(listing.directory());
    var seen = new BitSet();
    forEach(
        listing,
        node -> {
          int entry = tree.find(listing.directory(), node.name());
          SourceNode before = entry < 0 ? null : tree.node(entry);
          if (before == null
              || (before.type() != FileType.DIRECTORY && !before.stamp().equals(node.stamp()))) {
            throw SealSource.changed(pathOf(listing, node.name()));
          } else if (before.type() == node.type() && before.id() == node.id()) {
            seen.set(entry - first);
          }
        });
    if (seen.nextClearBit(0) < tree.childCount(listing.directory())) {
      throw SealSource.changed(pathOf(listing, tree.name(first + seen.nextClearBit(0))));
    }
  }
}
