package io.larder.backend.volume.check;

import io.larder.backend.volume.block.SliceBlock;
import io.larder.backend.volume.format.Slice;
import io.larder.backend.volume.format.SliceRef;
import io.larder.base.Hashing;
import io.larder.base.LongTable;
import io.larder.redis.RedisClient;
import io.larder.redis.RedisReply;
import java.util.HashSet;
import java.util.List;
import java.util.function.Consumer;
import java.util.regex.Matcher;
import java.util.regex.Pattern;
import java.util.stream.Stream;
import redis.clients.jedis.Protocol.Command;

/**
 * Every slice that the metadata refers to, and how often. It reads all chunk lists, and walks no
 * tree.
 */
final class SliceReferences {
  private static final Pattern CHUNK = Pattern.compile("c(\\d{1,18})_(\\d{1,10})");
  private static final int SIZE = 0;
  private static final int REFERENCES = 1;
  private static final int FILE = 2;
  private static final int OBJECTS = 3;

  /** A chunk list whose file is gone. */
  record Stray(long inode, long index) {}

  private final LongTable slices = new LongTable(4);

  SliceReferences(RedisClient redis, Consumer<Stray> strays) {
    var lists = new LongTable(0);
    redis.scanKeys(
        "c*_*",
        keys -> {
          List<Matcher> page =
              keys.stream()
                  .map(CHUNK::matcher)
                  .filter(Matcher::matches)
                  .filter(
                      key ->
                          lists.add(
                              Hashing.mix(
                                      Hashing.mix(0, Long.parseLong(key.group(1))),
                                      Long.parseLong(key.group(2)))
                                  | 1))
                  .toList();
          List<RedisReply> replies =
              redis.callAll(
                  page.stream()
                      .flatMap(
                          key ->
                              Stream.of(
                                  RedisClient.Call.of(Command.LRANGE, key.group(), 0, -1),
                                  RedisClient.Call.of(Command.EXISTS, "i" + key.group(1))))
                      .toList());
          for (int i = 0; i < page.size(); i++) {
            long inode = Long.parseLong(page.get(i).group(1));
            boolean live = replies.get(2 * i + 1).number() == 1;
            Slice.decodeAll(inode, replies.get(2 * i))
                .forEach(record -> count(record.id(), record.size(), live ? inode : 0));
            if (!live) {
              strays.accept(new Stray(inode, Long.parseLong(page.get(i).group(2))));
            }
          }
        });
    // After the lists, as that is the way that a slice moves.
    var fields = new HashSet<String>();
    redis.scanHash(
        SliceRef.RETIRED_KEY,
        (field, items) -> {
          if (fields.add(field.text())) {
            SliceRef.ofRetired(items.bytes())
                .forEach(slice -> count(slice.id(), slice.sizeBytes(), 0));
          }
        });
  }

  private void count(long id, int sizeBytes, long file) {
    if (id != 0) {
      slices.set(id, SIZE, sizeBytes);
      slices.increment(id, REFERENCES);
      if (file != 0) {
        slices.set(id, FILE, file);
      }
    }
  }

  boolean has(long id) {
    return slices.contains(id);
  }

  Stream<SliceRef> all() {
    return slices.keys().mapToObj(id -> new SliceRef(id, (int) slices.get(id, SIZE)));
  }

  int size() {
    return slices.size();
  }

  long references(long id) {
    return slices.get(id, REFERENCES);
  }

  /** One of the files that have the slice; 0 if it is only waiting to be deleted. */
  long fileOf(long id) {
    return slices.get(id, FILE);
  }

  /** Counts an object, if it is a block of one of the slices. */
  void found(SliceBlock block, int blockBytes) {
    long id = block.sliceId();
    if (has(id)
        && block.equals(SliceBlock.at(id, (int) slices.get(id, SIZE), block.index(), blockBytes))) {
      slices.increment(id, OBJECTS);
    }
  }

  long objectsFound(long id) {
    return slices.get(id, OBJECTS);
  }
}
