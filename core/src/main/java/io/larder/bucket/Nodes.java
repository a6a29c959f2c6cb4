package io.larder.bucket;

import io.larder.base.Environment;
import io.larder.base.Hashing;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.inode.RequestId;
import java.util.List;
import java.util.Optional;
import java.util.concurrent.ConcurrentNavigableMap;
import java.util.concurrent.ConcurrentSkipListMap;
import java.util.function.UnaryOperator;
import org.jspecify.annotations.Nullable;

/**
 * Gives a bucket's objects their inodes.
 *
 * <p>A file's inode is a hash of its key and its ETag. A replaced object is therefore another file
 * to the kernel, as after a rename, and no page of one can be served for the other. Only a file
 * that is written here changes under its inode, which is then a random one of its own.
 *
 * <p>The table is bounded, and keeps what is open. Any other inode that it has forgotten is stale,
 * so the kernel looks its path up again, and gets the same number.
 */
final class Nodes {
  private static final int KIND_BITS = 2;
  private static final long DIRECTORY = 0;
  private static final long VERSION = 1;
  private static final long OWN = 2;
  private static final long RECEIPT = 3;

  private final Environment env;
  private final String top;
  private final NodeTable files;
  private final NodeTable directories;

  /** The inodes of the files that are being written, by their keys. */
  private final ConcurrentNavigableMap<String, Long> drafts = new ConcurrentSkipListMap<>();

  Nodes(Environment env, String top, NodeTable files, NodeTable directories) {
    this.env = env;
    this.top = top;
    this.files = files;
    this.directories = directories;
  }

  /** Positive, and clear of both the kernel's 1 and the special files. */
  private static long inodeOf(long hash, long kind) {
    return 1L << 61 | hash >>> (3 + KIND_BITS) << KIND_BITS | kind;
  }

  private static long kindOf(long inode) {
    return inode & ((1 << KIND_BITS) - 1);
  }

  private static long hashOf(long seed, String text) {
    long hash = seed;
    for (int at = 0; at < text.length(); at++) {
      hash = Hashing.mix(hash, text.charAt(at));
    }
    return Hashing.mix(hash, -1 - text.length());
  }

  static boolean isDirectory(long inode) {
    return kindOf(inode) == DIRECTORY;
  }

  /** Whether its contents may be changed. */
  static boolean isOwn(long inode) {
    return kindOf(inode) == OWN;
  }

  static long inodeOfDirectory(String key) {
    return inodeOf(hashOf(0, key), DIRECTORY);
  }

  String top() {
    return top;
  }

  Optional<Node> find(long inode) {
    return inode == inodeOfDirectory(top)
        ? Optional.of(directory(top))
        : Optional.ofNullable((isDirectory(inode) ? directories : files).get(inode));
  }

  Node get(long inode) {
    return find(inode)
        .orElseThrow(
            () ->
                new LarderException(
                    Reason.NO_SUCH_ENTRY, "inode " + inode + " is no longer known"));
  }

  /** A directory's time is when it was first met. */
  Node directory(String key) {
    long inode = inodeOfDirectory(key);
    Node node = directories.get(inode);
    if (node == null || !node.key().equals(key)) {
      node = new Node(inode, key, "", 0, env.now().toEpochMilli(), 0, Node.State.NAMED, null);
      directories.put(node);
    }
    return node;
  }

  /** What the item's name shows, unless it is being written. */
  synchronized Node of(String directory, Item item) {
    if (item.isDirectory()) {
      return directory(directory + item.name() + "/");
    }
    Node version =
        versionNode(
            new ObjectVersion(directory + item.name(), item.etag(), item.lengthBytes()),
            item.modifiedMillis());
    Node shown = version.shownAs() == 0 ? null : files.get(version.shownAs());
    if (shown != null
        && shown.state() != Node.State.NAMELESS
        && shown.draft() == null
        && shown.version().equals(version.version())) {
      return shown;
    } else if (version.modifiedMillis() != item.modifiedMillis()) {
      version =
          version.holding(version.version(), item.modifiedMillis()); // The same bytes, put again.
      files.put(version);
    }
    return version;
  }

  /** An inode that was renamed away, or that collides, is passed over. */
  private Node versionNode(ObjectVersion version, long modifiedMillis) {
    for (long hash = hashOf(hashOf(0, version.key()), version.etag());
        ;
        hash = Hashing.mix(hash, 0)) {
      long inode = inodeOf(hash, VERSION);
      Node node = files.get(inode);
      if (node == null) {
        node =
            new Node(
                inode,
                version.key(),
                version.etag(),
                version.lengthBytes(),
                modifiedMillis,
                0,
                Node.State.NAMED,
                null);
        files.put(node);
        return node;
      } else if (node.version().equals(version)) {
        return node;
      }
    }
  }

  /** A file whose contents may be changed. No name shows it yet. */
  synchronized Node makeOwn(
      ObjectVersion version, long modifiedMillis, Node.State state, Node.@Nullable Draft draft) {
    var node =
        new Node(
            inodeOf(env.random().nextLong(), OWN),
            version.key(),
            version.etag(),
            version.lengthBytes(),
            modifiedMillis,
            0,
            state,
            draft);
    files.put(node);
    return node;
  }

  /** From now on, the node's version is shown as this node. */
  synchronized void show(Node node) {
    files.put(versionNode(node.version(), node.modifiedMillis()).withShownAs(node.inode()));
  }

  synchronized Node update(long inode, UnaryOperator<Node> change) {
    Node changed = change.apply(get(inode));
    files.put(changed);
    return changed;
  }

  /**
   * Has the node's name show it if it is being written, and otherwise no longer for that reason.
   */
  synchronized void showDraft(long inode) {
    Node node = get(inode);
    if (node.draft() != null && node.state() != Node.State.NAMELESS) {
      drafts.put(node.key(), inode);
    } else {
      drafts.remove(node.key(), inode);
    }
  }

  Optional<Node> draftAt(String key) {
    return Optional.ofNullable(drafts.get(key)).flatMap(this::find);
  }

  /** At any depth. */
  List<Node> draftsUnder(String directory) {
    return drafts.subMap(directory, directory + Character.MAX_VALUE).values().stream()
        .flatMap(inode -> find(inode).stream())
        .toList();
  }

  /** Notes how far a request has come, for a successor that is asked it again. */
  void putReceipt(RequestId id, Node node) {
    files.put(
        new Node(
            receiptOf(id),
            node.key(),
            node.etag(),
            node.lengthBytes(),
            node.modifiedMillis(),
            node.inode(),
            Node.State.NAMELESS,
            null));
  }

  /** The node that was noted, under its own inode. */
  Optional<Node> receipt(RequestId id) {
    return Optional.ofNullable(files.get(receiptOf(id)))
        .map(
            noted ->
                new Node(
                    noted.shownAs(),
                    noted.key(),
                    noted.etag(),
                    noted.lengthBytes(),
                    noted.modifiedMillis(),
                    0,
                    Node.State.NAMED,
                    null));
  }

  private static long receiptOf(RequestId id) {
    return inodeOf(hashOf(id.sequence(), id.lane()), RECEIPT);
  }
}
