package io.larder.group.membership;

import io.larder.base.LarderException;
import io.larder.base.Sensitive;
import java.time.InstantSource;
import java.util.Comparator;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.TreeMap;

/**
 * A fake registry for the simulator. It is not thread-safe. {@link RegistryContract} checks that it
 * behaves like the one in Redis.
 */
public final class InMemoryRegistry implements Registry {
  /** The state that all processes share, as they would share a Redis server. */
  public static final class Server {
    private final InstantSource clock;
    private final Map<String, Group> groups = new HashMap<>();
    private String volume;

    public Server(InstantSource clock, String volume) {
      this.clock = clock;
      this.volume = volume;
    }

    /** Deletes all groups, and holds the given volume from now on. */
    public void reset(String newVolume) {
      groups.clear();
      volume = newVolume;
    }
  }

  private record EjectionReport(String member, String reason, String client) {}

  private static final class Group {
    final Map<String, Entry> entries = new TreeMap<>();
    final Map<EjectionReport, Long> ejectionExpiries = new HashMap<>();
    final Map<Long, AccessStats.DirectoryStats> directories = new TreeMap<>();
    Sensitive secret;
  }

  private static final class Entry {
    Member member;
    MemberReport report;
    long joinedMillis;
    long lastHeartbeatMillis;
    long graceEndMillis;
    boolean isDown;
    boolean isDraining;

    MemberState state() {
      return new MemberState(member, joinedMillis, isDown, isDraining);
    }
  }

  private final Server server;
  private final String volume;
  private final String name;
  private final Runnable beforeCall;

  /** {@code beforeCall} runs before each call, and simulates the network by waiting or throwing. */
  public InMemoryRegistry(Server server, String volume, String name, Runnable beforeCall) {
    this.server = server;
    this.volume = volume;
    this.name = name;
    this.beforeCall = beforeCall;
  }

  private Group callServer() {
    beforeCall.run();
    return server.groups.computeIfAbsent(name, _ -> new Group());
  }

  private long now() {
    return server.clock.millis();
  }

  private boolean hasRecentHeartbeat(Entry entry) {
    return !entry.isDown && entry.lastHeartbeatMillis > now() - DOWN_AFTER.toMillis();
  }

  private void markDown(Entry entry) {
    entry.isDown = true;
    entry.graceEndMillis = now() + entry.member.graceMillis();
  }

  @Override
  public String group() {
    return name;
  }

  @Override
  public String volume() {
    return volume;
  }

  @Override
  public Registry withoutRetries() {
    return this;
  }

  @Override
  public Registry forGroup(String other) {
    return new InMemoryRegistry(server, volume, other, beforeCall);
  }

  @Override
  public MembershipView update(MembershipView known) {
    Group group = callServer();
    if (group.secret == null) {
      return known;
    }
    var states = new TreeMap<String, MemberState>();
    group.entries.forEach((id, entry) -> states.put(id, entry.state()));
    boolean isMoving =
        group.entries.values().stream()
            .anyMatch(entry -> !entry.isDown && entry.report.migration() != null);
    return new MembershipView(states, group.secret, isMoving, "");
  }

  @Override
  public List<MemberStatus> members() {
    Group group = callServer();
    return group.entries.values().stream().map(entry -> statusOf(group, entry)).toList();
  }

  private MemberStatus statusOf(Group group, Entry entry) {
    var ejections = new TreeMap<String, Integer>();
    group.ejectionExpiries.forEach(
        (ejection, expiryMillis) -> {
          if (ejection.member().equals(entry.member.id()) && expiryMillis >= now()) {
            ejections.merge(ejection.reason(), 1, Integer::sum);
          }
        });
    return new MemberStatus(
        entry.member,
        MemberStatus.stateOf(entry.state(), entry.report, hasRecentHeartbeat(entry)),
        entry.report,
        ejections);
  }

  @Override
  public Sensitive announce(
      Member member,
      MemberReport report,
      Sensitive proposedSecret,
      HeartbeatStatus heartbeatStatus) {
    Group group = callServer();
    Entry entry = group.entries.get(member.id());
    if (!server.volume.equals(volume)) {
      throw LarderException.invalid("the registry holds no volume");
    } else if (entry == null) {
      entry = new Entry();
      entry.joinedMillis = now();
      group.entries.put(member.id(), entry);
    } else if (heartbeatStatus != HeartbeatStatus.NEW
        && !entry.member.boot().equals(member.boot())
        && hasRecentHeartbeat(entry)) {
      throw LarderException.invalid("another process is now the member " + member.id());
    }
    entry.member = member;
    entry.report = report;
    entry.lastHeartbeatMillis = now();
    entry.isDown = false;
    if (group.secret == null) {
      group.secret = proposedSecret;
    }
    if (heartbeatStatus == HeartbeatStatus.STEADY) {
      group.entries.values().stream()
          .filter(other -> !other.isDown && !hasRecentHeartbeat(other))
          .forEach(this::markDown);
      group.entries.values().removeIf(other -> other.isDown && other.graceEndMillis <= now());
    }
    return group.secret;
  }

  @Override
  public void leave(Member member, boolean permanently) {
    Group group = callServer();
    Entry entry = group.entries.get(member.id());
    if (entry == null || !entry.member.boot().equals(member.boot())) {
      return;
    }
    if (permanently) {
      group.entries.remove(member.id());
    } else {
      markDown(entry);
    }
  }

  @Override
  public boolean drain(String memberId) {
    Group group = callServer();
    Entry entry = group.entries.get(memberId);
    if (entry != null && entry.isDown) {
      group.entries.remove(memberId);
    } else if (entry != null) {
      entry.isDraining = true;
    }
    return entry != null;
  }

  @Override
  public boolean cancelDrain(String memberId) {
    Entry entry = callServer().entries.get(memberId);
    if (entry != null) {
      entry.isDraining = false;
    }
    return entry != null;
  }

  @Override
  public void reportEjections(String client, Map<String, String> reasons) {
    Group group = callServer();
    if (!group.entries.isEmpty()) {
      reasons.forEach(
          (member, reason) ->
              group.ejectionExpiries.put(
                  new EjectionReport(member, reason, client),
                  now() + EJECTION_REPORT_TTL.toMillis()));
    }
  }

  /** Unlike the real statistics, these do not decay and have no size limit. */
  @Override
  public AccessStats accessStats() {
    return new AccessStats() {
      @Override
      public long add(Map<Long, Long> bytesByDirectory) {
        Map<Long, DirectoryStats> directories = callServer().directories;
        bytesByDirectory.forEach(
            (directory, bytes) -> {
              long before =
                  directories.containsKey(directory) ? directories.get(directory).bytes() : 0;
              directories.put(
                  directory,
                  new DirectoryStats(directory, "", before + bytes, server.clock.instant()));
            });
        return 1;
      }

      @Override
      public List<DirectoryStats> hottest(int count) {
        return callServer().directories.values().stream()
            .sorted(Comparator.comparingLong(DirectoryStats::bytes).reversed())
            .limit(count)
            .toList();
      }
    };
  }
}
