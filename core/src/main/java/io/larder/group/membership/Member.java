package io.larder.group.membership;

import io.larder.base.Hashing;
import java.util.Objects;
import java.util.stream.Collectors;
import java.util.stream.Stream;

/**
 * A member's address, and the settings that decide which blocks it owns. This record is stored in
 * the registry as JSON, so its component names must not change.
 *
 * @param id identifies the member across restarts and changes of address
 * @param weight the member's share of the blocks, relative to the other members' weights
 * @param replicas how many owners each block should have; the group uses the highest value of any
 *     member
 * @param zone the member's zone, or empty if it is not known
 * @param node the member's node, or empty if it is not known
 * @param graceMillis how long the member keeps its share of the blocks while it is down
 * @param certificate the SHA-256 of its TLS certificate, or empty if it serves without TLS
 * @param boot a random id that changes each time the member starts
 */
public record Member(
    String id,
    String host,
    int port,
    double weight,
    int replicas,
    String zone,
    String node,
    long graceMillis,
    String certificate,
    String boot) {
  public Member {
    Stream.of(id, host, zone, node, certificate, boot).forEach(Objects::requireNonNull);
    if (!(weight > 0) || port < 1 || port > 65_535 || replicas < 1) {
      throw new IllegalArgumentException(
          "weight " + weight + ", port " + port + ", replicas " + replicas);
    }
  }

  /** Returns a short hash that changes whenever one of the members joins, leaves or restarts. */
  public static String digest(Stream<Member> members) {
    return Hashing.shortName(
        members
            .map(member -> member.id + " " + member.boot)
            .sorted()
            .collect(Collectors.joining(" ")),
        8);
  }

  public String address() {
    return (host.contains(":") ? "[" + host + "]" : host) + ":" + port;
  }

  @Override
  public String toString() {
    return id + " at " + address();
  }
}
