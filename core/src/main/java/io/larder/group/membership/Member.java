package io.larder.group.membership;

import io.larder.base.Hashing;
import java.util.Objects;
import java.util.stream.Collectors;
import java.util.stream.Stream;

/**
 * What decides a member's blocks, and how it is reached. Its id outlives its address.
 *
 * @param zone empty if it is not known; so is {@code node}
 * @param certificate the SHA-256 of its TLS certificate; empty if it serves without TLS
 * @param boot random, and new at each start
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

  /** A word that changes when any of these comes, goes or restarts. */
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
