package io.larder.backend.volume.check;

import io.larder.backend.volume.Volume;
import io.larder.backend.volume.format.InodeRecord;
import io.larder.backend.volume.format.Quota;
import io.larder.backend.volume.format.SpaceUsage;
import io.larder.backend.volume.meta.redis.Incarnations;
import io.larder.backend.volume.meta.redis.RedisMetadata;
import io.larder.base.LarderException;
import io.larder.base.LongTable;
import io.larder.base.Reason;
import io.larder.redis.RedisClient;
import io.larder.redis.RedisReply;
import io.larder.vfs.model.Attributes;
import io.larder.vfs.model.FileType;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.TreeMap;
import java.util.function.Consumer;
import java.util.stream.IntStream;
import redis.clients.jedis.Protocol.Command;

/**
 * Counts the tree anew, and compares link counts, parents, statistics, quotas and counters with
 * that.
 */
final class TreeCheck {
  private record HardLinks(String path, InodeRecord node, Map<Long, Long> byParent) {}

  private final RedisClient redis;
  private final RedisMetadata metadata;
  private final boolean keepsStatistics;
  private final Map<Long, Quota> quotas;
  private final Consumer<Problem> report;
  private final LongTable seen = new LongTable(0);
  private final Map<Long, HardLinks> linked = new HashMap<>();
  private SpaceUsage volume = SpaceUsage.ZERO;
  private long highestInode;

  TreeCheck(Volume volume, Consumer<Problem> report) {
    this.redis = volume.patientRedis();
    this.metadata = volume.metadata();
    this.keepsStatistics = volume.settings().hasDirectoryStatistics();
    this.quotas = metadata.quotas();
    this.report = report;
  }

  /** Returns the number of inodes. */
  long run() {
    seen.add(RedisMetadata.ROOT);
    seen.add(RedisMetadata.TRASH);
    walk("", metadata.inodeRecord(RedisMetadata.ROOT), 0);
    metadata.find(RedisMetadata.TRASH).ifPresent(trash -> walk("/.trash", trash, 0));
    for (RedisReply clone : redis.call(Command.ZRANGE, "detachedNodes", 0, -1).list()) {
      metadata
          .find(clone.number())
          .filter(this::count)
          .ifPresent(top -> walk("(an unfinished clone)", top, 0));
    }
    linked.values().forEach(this::checkHardLinks);
    for (RedisReply session : redis.call(Command.ZRANGE, "allSessions", 0, -1).list()) {
      redis
          .call(Command.SMEMBERS, "session" + session.text())
          .list()
          .forEach(open -> metadata.find(open.number()).ifPresent(this::count));
    }
    redis.scanKeys(
        "i*",
        keys -> keys.stream().filter(key -> key.matches("i\\d{1,19}")).forEach(this::checkReached));
    RedisMetadata.Totals totals = metadata.totals();
    compare(
        "the volume's used space",
        totals.usedBytes(),
        volume.spaceBytes(),
        RedisClient.Call.of(Command.SET, "usedSpace", volume.spaceBytes()));
    compare(
        "the volume's number of inodes",
        totals.inodes(),
        volume.inodes(),
        RedisClient.Call.of(Command.SET, "totalInodes", volume.inodes()));
    Fsck.checkCounter(redis, Incarnations.Counter.INODE, highestInode, report);
    return volume.inodes();
  }

  /** Returns false if the inode was counted before. */
  private boolean count(InodeRecord node) {
    long inode = node.attributes().inode();
    if (!seen.add(inode)) {
      return false;
    }
    volume = volume.plus(SpaceUsage.of(node.attributes()));
    highestInode = inode < RedisMetadata.TRASH ? Math.max(highestInode, inode) : highestInode;
    return true;
  }

  private void checkReached(String key) {
    long inode = Long.parseLong(key.substring(1));
    if (!seen.contains(inode) && metadata.find(inode).filter(this::count).isPresent()) {
      report.accept(Problem.of("inode " + inode + " is in no directory"));
    }
  }

  /** What one directory holds: directly, and at any depth. */
  private static final class Sums {
    SpaceUsage direct = SpaceUsage.ZERO;
    SpaceUsage beneath = SpaceUsage.ZERO;
    int subdirectories;
  }

  private SpaceUsage walk(String path, InodeRecord directory, int depth) {
    if (depth > RedisMetadata.MAX_DEPTH) {
      throw new LarderException(
          Reason.CORRUPT, "directories are nested more than " + RedisMetadata.MAX_DEPTH + " deep");
    }
    Attributes self = directory.attributes();
    var sums = new Sums();
    metadata.forEachPage(
        self.inode(),
        page ->
            page.forEach(
                child -> visit(path + "/" + child.name(), self.inode(), child, sums, depth)));
    String shown = path.isEmpty() ? "/" : path;
    if (self.inode() < RedisMetadata.TRASH) {
      compare(
          "the link count of " + shown,
          self.links(),
          2L + sums.subdirectories,
          rewrite(directory.linked(2 + sums.subdirectories, self.parent())));
    }
    SpaceUsage beneath = sums.direct.plus(sums.beneath);
    if (keepsStatistics && self.inode() != RedisMetadata.TRASH) {
      checkStatistics(shown, self.inode(), sums.direct);
      Quota quota = quotas.get(self.inode());
      if (quota != null) {
        compare(
            "the space under the quota of " + shown,
            quota.usedBytes(),
            beneath.spaceBytes(),
            RedisClient.Call.of(
                Command.HSET, Quota.USED_BYTES_KEY, self.inode(), beneath.spaceBytes()));
        compare(
            "the number of inodes under the quota of " + shown,
            quota.usedInodes(),
            beneath.inodes(),
            RedisClient.Call.of(
                Command.HSET, Quota.USED_INODES_KEY, self.inode(), beneath.inodes()));
      }
    }
    return beneath;
  }

  private void visit(String path, long parent, RedisMetadata.Child child, Sums sums, int depth) {
    if (child.node().isEmpty()) {
      report.accept(Problem.of(path + " names inode " + child.inode() + ", which does not exist"));
      return;
    }
    InodeRecord node = child.node().get();
    Attributes stat = node.attributes();
    boolean isFirst = count(node);
    sums.direct = sums.direct.plus(SpaceUsage.of(stat));
    compare(
        "the type in the entry " + path,
        child.typeNumber(),
        InodeRecord.numberOf(stat.type()),
        RedisClient.Call.of(Command.HSET, "d" + parent, child.name().bytes(), node.entry()));
    if (stat.type() == FileType.DIRECTORY) {
      sums.subdirectories++;
      if (!isFirst) {
        report.accept(Problem.of("the directory " + path + " is in the tree twice"));
        return;
      }
      compare(
          "the parent of " + path,
          stat.parent(),
          parent,
          rewrite(node.linked(stat.links(), parent)));
      sums.beneath =
          sums.beneath.plus(
              walk(
                  path,
                  stat.parent() == parent ? node : node.linked(stat.links(), parent),
                  depth + 1));
    } else if (!isFirst || stat.links() != 1 || stat.parent() != parent) {
      // A second link to a node that looked like it had one: the first was in its recorded parent.
      linked
          .computeIfAbsent(
              stat.inode(),
              _ ->
                  new HardLinks(
                      path, node, new TreeMap<>(isFirst ? Map.of() : Map.of(stat.parent(), 1L))))
          .byParent()
          .merge(parent, 1L, Long::sum);
    }
    if (stat.type() == FileType.SYMLINK
        && redis.call(Command.EXISTS, "s" + stat.inode()).number() == 0) {
      report.accept(Problem.of("the symbolic link " + path + " has no target"));
    }
  }

  private void checkHardLinks(HardLinks found) {
    Attributes stat = found.node().attributes();
    int links = found.byParent().values().stream().mapToInt(Long::intValue).sum();
    Map<Long, Long> recorded =
        stat.parent() == 0 ? metadata.parents(stat.inode()) : Map.of(stat.parent(), 1L);
    if (links != stat.links() || !recorded.equals(found.byParent())) {
      var repair =
          new ArrayList<>(
              List.of(
                  RedisClient.Call.of(Command.DEL, "p" + stat.inode()),
                  rewrite(found.node().linked(links, 0))));
      found
          .byParent()
          .forEach(
              (parent, count) ->
                  repair.add(RedisClient.Call.of(Command.HSET, "p" + stat.inode(), parent, count)));
      report.accept(
          new Problem(
              links != stat.links()
                  ? "the link count of "
                      + found.path()
                      + " is "
                      + stat.links()
                      + ", and should be "
                      + links
                  : "the parents of "
                      + found.path()
                      + " are "
                      + recorded
                      + ", and should be "
                      + found.byParent(),
              repair));
    }
  }

  /**
   * Missing statistics are unknown rather than wrong, and are counted when they are next needed.
   */
  private void checkStatistics(String path, long inode, SpaceUsage counted) {
    List<RedisReply> stored =
        redis.callAll(
            SpaceUsage.KEYS.stream()
                .map(key -> RedisClient.Call.of(Command.HGET, key, inode))
                .toList());
    List<Long> amounts = stored.stream().map(RedisReply::number).toList();
    if (stored.stream().noneMatch(RedisReply::isNil) && !amounts.equals(counted.amounts())) {
      report.accept(
          new Problem(
              "the length, space and entries of "
                  + path
                  + " are "
                  + amounts
                  + ", and should be "
                  + counted.amounts(),
              IntStream.range(0, amounts.size())
                  .mapToObj(
                      i ->
                          RedisClient.Call.of(
                              Command.HSET,
                              SpaceUsage.KEYS.get(i),
                              inode,
                              counted.amounts().get(i)))
                  .toList()));
    }
  }

  private static RedisClient.Call rewrite(InodeRecord node) {
    return RedisClient.Call.of(
        Command.SET, "i" + node.attributes().inode(), (Object) node.encode());
  }

  private void compare(String what, long stored, long counted, RedisClient.Call repair) {
    if (stored != counted) {
      report.accept(Problem.of(what + " is " + stored + ", and should be " + counted, repair));
    }
  }
}
