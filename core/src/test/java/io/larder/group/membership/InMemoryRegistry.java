package io.larder.group.membership;

import io.larder.base.LarderException;
import io.larder.base.Sensitive;
import io.larder.group.AccessStats;
import java.time.InstantSource;
import java.util.Comparator;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.TreeMap;

/** A registry for one thread at a time. {@link RegistryContract} holds it to what Redis does. */
public final class InMemoryRegistry implements Registry {
  /** What all processes share. */
  public static final class Server {
    private final InstantSource clock;
    private final Map<String, Group> groups = new HashMap<>();
    private String volume;

    public Server(InstantSource clock, String volume) {
      this.clock = clock;
      this.volume = volume;
    }

    /** Forgets everything, and holds this volume from now on. */
    public void reset(String newVolume) {
      groups.clear();
      volume = newVolume;
    }
  }

  private record Complaint(String member, String reason, String client) {}

  private static final class Group {
    final Map<String, Entry> entries = new TreeMap<>();
    final Map<Complaint, Long> complaintsUntil = new HashMap<>();
    final Map<Long, AccessStats.Spot> spots = new TreeMap<>();
    Sensitive secret;
  }

  private static final class Entry {
    Member member;
    MemberReport report;
    long joinedMillis;
    long seenMillis;
    long graceEndMillis;
    boolean isAway;
    boolean isDraining;

    MemberState seat() {
      return new MemberState(member, joinedMillis, isAway, isDraining);
    }
  }

  private final Server server;
  private final String volume;
  private final String name;
  private final Runnable beforeCall;

  /** {@code beforeCall} stands for the way to the server: it may wait, or throw. */
  public InMemoryRegistry(Server server, String volume, String name, Runnable beforeCall) {
    this.server = server;
    this.volume = volume;
    this.name = name;
    this.beforeCall = beforeCall;
  }

  private Group reach() {
    beforeCall.run();
    return server.groups.computeIfAbsent(name, _ -> new Group());
  }

  private long now() {
    return server.clock.millis();
  }

  private boolean isHeard(Entry entry) {
    return !entry.isAway && entry.seenMillis > now() - AWAY_AFTER.toMillis();
  }

  private void markAway(Entry entry) {
    entry.isAway = true;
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
  public Registry sibling(String other) {
    return new InMemoryRegistry(server, volume, other, beforeCall);
  }

  @Override
  public MembershipView update(MembershipView known) {
    Group group = reach();
    if (group.secret == null) {
      return known;
    }
    var seats = new TreeMap<String, MemberState>();
    group.entries.forEach((id, entry) -> seats.put(id, entry.seat()));
    boolean isMoving =
        group.entries.values().stream()
            .anyMatch(entry -> !entry.isAway && entry.report.migration() != null);
    return new MembershipView(seats, group.secret, isMoving, "");
  }

  @Override
  public List<MemberStatus> members() {
    Group group = reach();
    return group.entries.values().stream().map(entry -> statusOf(group, entry)).toList();
  }

  private MemberStatus statusOf(Group group, Entry entry) {
    var setAside = new TreeMap<String, Integer>();
    group.complaintsUntil.forEach(
        (complaint, until) -> {
          if (complaint.member().equals(entry.member.id()) && until >= now()) {
            setAside.merge(complaint.reason(), 1, Integer::sum);
          }
        });
    return new MemberStatus(
        entry.member,
        MemberStatus.stateOf(entry.seat(), entry.report, isHeard(entry)),
        entry.report,
        setAside);
  }

  @Override
  public Sensitive announce(
      Member member, MemberReport report, Sensitive proposed, Standing standing) {
    Group group = reach();
    Entry entry = group.entries.get(member.id());
    if (!server.volume.equals(volume)) {
      throw LarderException.invalid("the registry holds no volume");
    } else if (entry == null) {
      entry = new Entry();
      entry.joinedMillis = now();
      group.entries.put(member.id(), entry);
    } else if (standing != Standing.NEW
        && !entry.member.boot().equals(member.boot())
        && isHeard(entry)) {
      throw LarderException.invalid("another process is now the member " + member.id());
    }
    entry.member = member;
    entry.report = report;
    entry.seenMillis = now();
    entry.isAway = false;
    if (group.secret == null) {
      group.secret = proposed;
    }
    if (standing == Standing.STEADY) {
      group.entries.values().stream()
          .filter(other -> !other.isAway && !isHeard(other))
          .forEach(this::markAway);
      group.entries.values().removeIf(other -> other.isAway && other.graceEndMillis <= now());
    }
    return group.secret;
  }

  @Override
  public void leave(Member member, boolean forGood) {
    Group group = reach();
    Entry entry = group.entries.get(member.id());
    if (entry == null || !entry.member.boot().equals(member.boot())) {
      return;
    }
    if (forGood) {
      group.entries.remove(member.id());
    } else {
      markAway(entry);
    }
  }

  @Override
  public boolean drain(String memberId) {
    Group group = reach();
    Entry entry = group.entries.get(memberId);
    if (entry != null && entry.isAway) {
      group.entries.remove(memberId);
    } else if (entry != null) {
      entry.isDraining = true;
    }
    return entry != null;
  }

  @Override
  public boolean cancelDrain(String memberId) {
    Entry entry = reach().entries.get(memberId);
    if (entry != null) {
      entry.isDraining = false;
    }
    return entry != null;
  }

  @Override
  public void complain(String client, Map<String, String> reasons) {
    Group group = reach();
    if (!group.entries.isEmpty()) {
      reasons.forEach(
          (member, reason) ->
              group.complaintsUntil.put(
                  new Complaint(member, reason, client), now() + COMPLAINT_LIFE.toMillis()));
    }
  }

  /** Its counts neither decay nor have a bound. */
  @Override
  public AccessStats heat() {
    return new AccessStats() {
      @Override
      public long add(Map<Long, Long> bytesByDirectory) {
        Map<Long, Spot> spots = reach().spots;
        bytesByDirectory.forEach(
            (directory, bytes) -> {
              long before = spots.containsKey(directory) ? spots.get(directory).bytes() : 0;
              spots.put(directory, new Spot(directory, "", before + bytes, server.clock.instant()));
            });
        return 1;
      }

      @Override
      public List<Spot> hottest(int count) {
        return reach().spots.values().stream()
            .sorted(Comparator.comparingLong(Spot::bytes).reversed())
            .limit(count)
            .toList();
      }
    };
  }
}
