package io.larder.config;

import io.larder.base.LarderException;
import java.time.Duration;
import java.util.List;
import java.util.stream.Stream;

/** The options of a cache group's members and clients. */
public final class GroupSettings {
  public static final int MAX_REPLICAS = 5;

  public static final Option<String> NAME =
      Option.text("cache-group", "NAME", "", "The cache group to use.")
          .require(
              name -> name.matches("([A-Za-z0-9][A-Za-z0-9._-]{0,127})?"),
              "is not a name of up to 128 letters, digits, dots, dashes and underscores");
  public static final Option<String> IP =
      Option.text(
          "group-ip",
          "ADDRESS",
          "",
          "The address to serve the group on, or a prefix or CIDR that selects one of this host's"
              + " addresses. By default it is the address that this host uses to reach Redis.");
  public static final Option<Integer> PORT =
      Option.integer(
          "group-port", 0, 0, 65_535, "The port to serve the group on; 0 for any free one.");
  public static final Option<String> ADVERTISE =
      Option.text(
          "group-advertise",
          "IP:PORT",
          "",
          "The address at which others reach this member, if it is behind NAT or a proxy.");
  public static final Option<String> MEMBER =
      label(
          "group-member",
          "This member's name, which determines the blocks that it owns. By default a random name"
              + " is generated and stored on its cache disk.");
  public static final Option<Integer> WEIGHT =
      Option.integer(
          "group-weight",
          0,
          0,
          1_000_000_000,
          "Own a share of the group's blocks as if the cache had this many GiB; 0 for its real"
              + " size.");
  public static final Option<Integer> REPLICAS =
      Option.integer(
          "group-replicas",
          1,
          1,
          MAX_REPLICAS,
          "How many members keep each block. The group uses the highest value that any member"
              + " sets.");
  public static final Option<String> ZONE =
      label(
          "group-zone",
          "This host's zone. Replicas are placed in different zones, and readers prefer a replica"
              + " in their own zone.");
  public static final Option<String> NODE =
      label(
          "group-node",
          "This host's name. A mount does not cache blocks that a member on the same host keeps.");
  public static final Option<Duration> GRACE =
      Option.duration(
              "group-grace",
              "10m",
              "How long this member keeps its share of the blocks while it is down.")
          .require(time -> time.toDays() <= 30, "is more than 30 days");
  public static final Option<Long> MIGRATION_LIMIT =
      new Option<>(
          "group-migration-limit",
          "MBPS",
          "1000",
          "The limit in Mbit/s for moving this member's blocks to their new owners; 0 for no"
              + " limit.",
          Units::parseMegabits);
  public static final Option<Boolean> TLS =
      Option.flag("group-tls", "Serve the group over TLS, and use only members that do so too.");
  public static final Option<Duration> TIMEOUT =
      Option.duration(
              "group-timeout",
              "2s",
              "How long a member may be silent before a request to it fails.")
          .require(
              time -> time.toMillis() >= 500 && time.toHours() < 1,
              "is not between 500ms and an hour");
  public static final Option<Duration> HEDGE_DELAY =
      Option.duration(
              "group-hedge-delay",
              "400ms",
              "Send a read to a second source too once it has taken this long plus twice its usual"
                  + " time.")
          .require(
              time -> time.toMillis() >= 200 && time.toHours() < 1,
              "is not between 200ms and an hour");
  public static final Option<Boolean> NO_SHARING =
      Option.flag("no-sharing", "Read from the cache group without serving it.");
  public static final Option<Boolean> FILL =
      Option.flag(
          "fill-group-cache",
          "Send written blocks to their owners in the cache group, unless that would delay a"
              + " write.");

  /** The options that apply only to a process that serves its group. */
  public static final List<Option<?>> MEMBER_ONLY =
      List.of(IP, PORT, ADVERTISE, MEMBER, WEIGHT, REPLICAS, GRACE, MIGRATION_LIMIT);

  static final List<Option<?>> MOUNT_AND_SERVER =
      Stream.<List<Option<?>>>of(
              List.of(NAME), MEMBER_ONLY, List.of(ZONE, NODE, TLS, TIMEOUT, HEDGE_DELAY))
          .flatMap(List::stream)
          .toList();
  static final List<Option<?>> MOUNT_ONLY = List.of(NO_SHARING, FILL);

  private GroupSettings() {}

  private static Option<String> label(String name, String help) {
    return new Option<>(name, "NAME", "", help, String::strip)
        .require(
            text -> text.matches("([A-Za-z0-9][A-Za-z0-9._-]{0,252})?"),
            "is not a name of up to 253 letters, digits, dots, dashes and underscores");
  }

  static void checkMount(Options options) {
    if (options.get(FILL) && options.get(NAME).isEmpty()) {
      throw LarderException.invalid("fill-group-cache needs a cache group");
    }
  }
}
