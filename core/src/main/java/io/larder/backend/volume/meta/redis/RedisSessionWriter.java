package io.larder.backend.volume.meta.redis;

import io.larder.backend.volume.meta.DataWriter;
import io.larder.backend.volume.meta.SessionRegistry;
import io.larder.backend.volume.meta.SessionWriter;
import io.larder.base.Json;
import io.larder.redis.LuaScript;
import io.larder.redis.RedisReply;
import java.util.List;
import redis.clients.jedis.Protocol.Command;

/**
 * Renews and ends sessions. A session is ended in steps, so that no script blocks Redis for long.
 */
final class RedisSessionWriter implements SessionWriter {
  private static final LuaScript HEARTBEAT = ScriptRunner.script("heartbeat");
  private static final LuaScript END = ScriptRunner.script("end-session");

  private final ScriptRunner scripts;
  private final DataWriter data;

  RedisSessionWriter(ScriptRunner scripts, DataWriter data) {
    this.scripts = scripts;
    this.data = data;
  }

  @Override
  public Heartbeat renew(SessionRegistry.Info info) {
    List<RedisReply> reply = scripts.run(HEARTBEAT, null, Json.write(info));
    return new Heartbeat(
        reply.getFirst().number() == 1,
        reply.get(1).list().stream()
            .map(RedisReply::number)
            .filter(session -> session != scripts.session())
            .toList());
  }

  @Override
  public List<Long> unlinkedFiles() {
    return scripts
        .redis()
        .call(Command.SMEMBERS, RedisKeys.unlinkedFiles(scripts.session()))
        .list()
        .stream()
        .map(RedisReply::number)
        .toList();
  }

  @Override
  public void end(long session) {
    List<RedisReply> step;
    do {
      step = scripts.run(END, null, session);
      step.get(1).list().forEach(inode -> data.discard(session, inode.number()));
    } while (step.getFirst().number() == 1);
  }
}
