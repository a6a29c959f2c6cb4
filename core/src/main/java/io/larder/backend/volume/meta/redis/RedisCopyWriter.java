package io.larder.backend.volume.meta.redis;

import io.larder.backend.volume.format.InodeRecord;
import io.larder.backend.volume.format.VolumeTree;
import io.larder.backend.volume.meta.CopyWriter;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.redis.LuaScript;
import io.larder.redis.RedisReply;
import io.larder.vfs.model.Name;
import java.util.ArrayList;
import java.util.Collection;
import java.util.List;
import java.util.OptionalLong;
import java.util.Set;
import java.util.function.LongSupplier;
import java.util.stream.Collectors;
import java.util.stream.Stream;

/** Copies a tree with the scripts that {@code lib/copies.lua} describes. One thread uses it. */
final class RedisCopyWriter implements CopyWriter {
  private static final String[] USES = {"nodes", "accounts", "entries", "slices", "copies"};
  private static final LuaScript ENTRIES = ScriptRunner.script("copy-entries", USES);
  private static final LuaScript CHUNKS = ScriptRunner.script("copy-chunks", USES);
  private static final LuaScript PUBLISH = ScriptRunner.script("copy-publish", USES);

  /** The most inodes that one step creates. */
  private static final int INODES_PER_STEP = 256;

  private final ScriptRunner scripts;
  private final long top;
  private final boolean isImmutable;
  private final LongSupplier inodes;
  private final List<Long> unusedInodes = new ArrayList<>();
  private final String server;
  private long steps;

  RedisCopyWriter(ScriptRunner scripts, long top, boolean isImmutable, LongSupplier inodes) {
    this.scripts = scripts;
    this.top = top;
    this.isImmutable = isImmutable;
    this.inodes = inodes;
    this.server = scripts.redis().serverId();
  }

  @Override
  public Batch copyEntries(List<Listing> listings, Set<Long> skipped) {
    while (unusedInodes.size() < INODES_PER_STEP) {
      unusedInodes.add(inodes.getAsLong());
    }
    List<RedisReply> result =
        step(
            ENTRIES,
            ScriptRunner.flag(isImmutable),
            joined(skipped),
            joined(unusedInodes),
            listings.stream()
                .flatMap(next -> Stream.<Object>of(next.source(), next.copy(), next.cursor()))
                .toArray());
    // Another server orders the same hash differently, so a cursor could skip entries.
    if (!server.equals(scripts.redis().serverId())) {
      throw new LarderException(
          Reason.CURSOR_LOST,
          "Redis at " + scripts.redis().url() + " restarted or failed over during the copy");
    }
    unusedInodes.subList(0, (int) result.get(0).number()).clear();
    return new Batch(
        result.get(1).number(),
        result.get(2).number(),
        (int) result.get(3).number(),
        result.get(4).list().stream().map(reply -> listingOf(reply.list())).toList(),
        result.get(5).list().stream().map(reply -> largeFileOf(reply.list())).toList());
  }

  private static String joined(Collection<Long> numbers) {
    return numbers.stream().map(Object::toString).collect(Collectors.joining(" "));
  }

  private static Listing listingOf(List<RedisReply> parts) {
    return new Listing(parts.get(0).number(), parts.get(1).number(), parts.get(2).text());
  }

  private static LargeFile largeFileOf(List<RedisReply> parts) {
    return new LargeFile(
        new Name(parts.get(0).bytes()),
        InodeRecord.decode(parts.get(1).number(), parts.get(2).bytes()).attributes(),
        parts.get(3).number());
  }

  @Override
  public int copyChunks(LargeFile file, List<Long> indexes) {
    return (int)
        step(CHUNKS, file.source().inode(), file.copy(), indexes.toArray()).getFirst().number();
  }

  @Override
  public void publish(
      OptionalLong source, long parent, Name oldName, Name newName, Name attribute, byte[] value) {
    VolumeTree.refuseReserved(parent, newName);
    var _ =
        step(
            PUBLISH,
            ScriptRunner.flag(isImmutable),
            source.isPresent() ? Long.toString(source.getAsLong()) : "",
            parent,
            oldName.bytes(),
            newName.bytes(),
            attribute.bytes(),
            value);
  }

  private List<RedisReply> step(LuaScript script, Object... arguments) {
    return scripts.change(script, null, top, steps++, arguments);
  }
}
