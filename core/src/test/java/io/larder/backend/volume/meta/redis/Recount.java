package io.larder.backend.volume.meta.redis;

import static io.larder.backend.volume.format.VolumeTree.ROOT;
import static io.larder.backend.volume.format.VolumeTree.TRASH;
import static org.assertj.core.api.Assertions.assertThat;

import io.larder.backend.volume.format.SliceRef;
import io.larder.backend.volume.format.SpaceUsage;
import io.larder.backend.volume.meta.MetaReader;
import io.larder.vfs.model.Attributes;
import io.larder.vfs.model.FileType;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.stream.Stream;
import redis.clients.jedis.Protocol.Command;

/**
 * Recounts a volume's inodes, names and slices, and compares the results with the stored counts.
 */
final class Recount {
  private final ScriptVolume volume;
  private final Map<Long, Attributes> nodes = new HashMap<>();
  private final Map<Long, List<Attributes>> directories = new HashMap<>();

  Recount(ScriptVolume volume) {
    this.volume = volume;
    for (String key : keys("i[0-9]*")) {
      Attributes node = volume.metadata.attributes(Long.parseLong(key.substring(1)));
      nodes.put(node.inode(), node);
      if (node.type() == FileType.DIRECTORY) {
        var children = new ArrayList<Attributes>();
        volume.metadata.forEachPage(
            node.inode(),
            page -> page.forEach(child -> children.add(child.node().orElseThrow().attributes())));
        directories.put(node.inode(), children);
      }
    }
  }

  private Set<String> keys(String pattern) {
    var keys = new HashSet<String>();
    volume.redis.scanKeys(pattern, keys::addAll);
    return keys;
  }

  private static SpaceUsage sum(Stream<Attributes> nodes) {
    return nodes.map(SpaceUsage::of).reduce(SpaceUsage.ZERO, SpaceUsage::plus);
  }

  void assertAccounts() {
    SpaceUsage all =
        sum(nodes.values().stream().filter(node -> node.inode() != ROOT && node.inode() != TRASH));
    assertThat(volume.metadata.totals())
        .isEqualTo(new MetaReader.Totals(all.spaceBytes(), all.inodes()));
    directories.forEach(
        (inode, children) -> {
          if (inode != TRASH) {
            assertThat(volume.statistics(inode))
                .as("the statistics of %d", inode)
                .isEqualTo(sum(children.stream()));
          }
        });
    assertThat(volume.hash("dirUsedSpace").keySet())
        .allMatch(inode -> directories.containsKey(Long.parseLong(inode)));
    volume
        .metadata
        .quotas()
        .forEach(
            (inode, quota) -> {
              SpaceUsage used = volume.metadata.measure(inode);
              assertThat(List.of(quota.usedBytes(), quota.usedInodes()))
                  .as("the usage of the quota of %d", inode)
                  .containsExactly(used.spaceBytes(), used.inodes());
            });
  }

  void assertLinks() {
    var parents = new HashMap<Long, Map<Long, Long>>();
    directories.forEach(
        (inode, children) ->
            children.forEach(
                child ->
                    parents
                        .computeIfAbsent(child.inode(), _ -> new HashMap<>())
                        .merge(inode, 1L, Long::sum)));
    for (Attributes node : nodes.values()) {
      Map<Long, Long> holders = parents.getOrDefault(node.inode(), Map.of());
      long links =
          node.type() != FileType.DIRECTORY
              ? holders.values().stream().mapToLong(Long::longValue).sum()
              : 2
                  + (node.inode() >= TRASH
                      ? 0
                      : directories.get(node.inode()).stream()
                          .filter(child -> child.type() == FileType.DIRECTORY)
                          .count());
      assertThat((long) node.links()).as("the links of %s", node).isEqualTo(links);
      if (!holders.isEmpty()) {
        assertThat(
                node.parent() == 0
                    ? volume.metadata.parents(node.inode())
                    : Map.of(node.parent(), 1L))
            .as("the parents of %s", node)
            .isEqualTo(holders);
      }
    }
  }

  /** Each {@code stored} slice is still referred to, or was reported as unused exactly once. */
  void assertSlices(Set<SliceRef> stored) {
    var references = new HashMap<SliceRef, Long>();
    for (String key : keys("c[0-9]*")) {
      RedisValues.chunkRecords(0, volume.redis.call(Command.LRANGE, key, 0, -1)).stream()
          .filter(record -> record.id() != 0)
          .forEach(
              record -> references.merge(new SliceRef(record.id(), record.size()), 1L, Long::sum));
    }
    volume.redis.scanHash(
        RedisKeys.DELAYED_SLICES,
        (_, items) ->
            RedisValues.delayedSlices(items.bytes())
                .forEach(slice -> references.merge(slice, 1L, Long::sum)));
    Map<String, String> counts = volume.hash(RedisKeys.SLICE_REFERENCES);
    references.forEach(
        (slice, count) ->
            assertThat(1 + Long.parseLong(counts.getOrDefault(RedisValues.fieldOf(slice), "0")))
                .as("the references to %s", slice)
                .isEqualTo(count));
    assertThat(volume.freed)
        .containsExactlyInAnyOrderElementsOf(
            stored.stream().filter(slice -> !references.containsKey(slice)).toList());
  }
}
