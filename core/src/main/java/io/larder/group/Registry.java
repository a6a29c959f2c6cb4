package io.larder.group;

import io.larder.base.Json;
import io.larder.base.LarderException;
import io.larder.base.Sensitive;
import io.larder.meta.Redis;
import io.larder.meta.Reply;
import io.larder.meta.Script;
import io.larder.meta.Superblock;
import java.time.Duration;
import java.util.ArrayList;
import java.util.Comparator;
import java.util.List;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;
import redis.clients.jedis.Protocol.Command;

/**
 * One group's records in Redis. Ages are by Redis's clock, so no two hosts need agree on the time.
 */
public final class Registry {
  static final Duration HEARTBEAT = Duration.ofSeconds(2);

  private static final Logger LOG = LoggerFactory.getLogger(Registry.class);
  private static final Duration ABSENT_AFTER = Duration.ofSeconds(15);
  private static final Duration FORGOTTEN_AFTER = Duration.ofMinutes(10);
  private static final String GROUPS_KEY = "larder:v1:groups";
  private static final Script ANNOUNCE = Script.load(Registry.class, "announce.lua");
  private static final Script MEMBERS = Script.load(Registry.class, "members.lua");

  /** The members that are present, and the secret that they share. */
  record Snapshot(List<Member> members, Sensitive secret) {}

  private final Redis redis;
  private final String group;

  public Registry(Redis redis, String group) {
    this.redis = redis;
    this.group = group;
  }

  /** The names of the groups that have ever had a member. */
  public static List<String> groups(Redis redis) {
    return redis.call(Command.SMEMBERS, GROUPS_KEY).list().stream()
        .map(Reply::text)
        .sorted()
        .toList();
  }

  String group() {
    return group;
  }

  /** The members that have been heard from lately. */
  public List<Member> members() {
    return read().members();
  }

  Snapshot read() {
    List<Reply> reply =
        redis
            .run(
                MEMBERS,
                List.of(key("members"), key("seen"), key("secret")),
                ABSENT_AFTER.toSeconds())
            .list();
    var members = new ArrayList<Member>();
    for (Reply stored : reply.subList(1, reply.size())) {
      try {
        members.add(Json.read(stored.text(), Member.class, "a member of the cache group " + group));
      } catch (LarderException e) {
        LOG.warn(e.getMessage());
      }
    }
    members.sort(Comparator.comparing(Member::address));
    return new Snapshot(
        members,
        reply.getFirst().isNil() ? Sensitive.NONE : new Sensitive(reply.getFirst().text()));
  }

  /** Records a member as present. Returns the group's secret, which is {@code proposed} if new. */
  Sensitive announce(Member member, Sensitive proposed) {
    List<String> keys =
        List.of(Superblock.SETTINGS_KEY, key("members"), key("seen"), key("secret"), GROUPS_KEY);
    Reply secret =
        redis.run(
            ANNOUNCE,
            keys,
            group,
            member.id(),
            Json.write(member),
            proposed.reveal(),
            FORGOTTEN_AFTER.toSeconds());
    if (secret.isNil()) {
      throw new Superblock(redis).notFormatted();
    }
    return new Sensitive(secret.text());
  }

  void leave(String memberId) {
    redis.call(Command.HDEL, key("members"), memberId);
  }

  private String key(String part) {
    return "larder:v1:group:" + group + ":" + part;
  }
}
