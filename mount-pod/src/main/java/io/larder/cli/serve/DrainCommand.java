package io.larder.cli.serve;

import io.larder.backend.Backend;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.concurrent.Environment;
import io.larder.cli.flags.BackendFlags;
import io.larder.config.GroupSettings;
import io.larder.config.Options;
import io.larder.config.Spelling;
import io.larder.group.membership.MemberReport;
import io.larder.group.membership.MemberStatus;
import io.larder.group.membership.Registry;
import java.time.Duration;
import java.util.List;
import java.util.stream.Collectors;
import picocli.CommandLine;

/**
 * {@code larder drain}. It marks a member as draining in the registry, and waits until the member
 * reports that it has moved its blocks.
 */
@CommandLine.Command(
    name = "drain",
    description =
        "Have a member of a cache group hand its blocks to the others, and wait for that.",
    customSynopsis = "larder drain --cache-group=NAME --member=MEMBER [--cancel] META-URL")
public final class DrainCommand implements Runnable {
  private static final Duration POLL = Duration.ofMillis(500);
  private static final int POLLS_PER_LINE = 10;

  @CommandLine.Option(
      names = "--cache-group",
      required = true,
      paramLabel = "NAME",
      description = "The member's group.")
  private String group = "";

  @CommandLine.Option(
      names = "--member",
      required = true,
      paramLabel = "MEMBER",
      description = "Its name or address, as 'larder status' shows them.")
  private String member = "";

  @CommandLine.Option(names = "--cancel", description = "Give the member its share back.")
  private boolean cancels;

  @CommandLine.Mixin private BackendFlags backendFlags = new BackendFlags();

  @CommandLine.Parameters(
      arity = "0..1",
      paramLabel = BackendFlags.TARGET,
      description = BackendFlags.TARGET_HELP)
  private String target = "";

  @Override
  public void run() {
    try (Backend backend =
        Backend.open(
            Environment.SYSTEM,
            backendFlags.resolve(target),
            Options.NONE.with(GroupSettings.NAME, group))) {
      Registry registry = backend.registry(group);
      List<MemberStatus> members = registry.members();
      MemberStatus chosen = choose(members);
      if (cancels) {
        registry.cancelDrain(chosen.id());
        System.out.println("The member " + chosen.id() + " has its share.");
      } else if (chosen.state() == MemberStatus.State.AWAY) {
        registry.drain(chosen.id());
        System.out.println(
            "The member "
                + chosen.id()
                + "  is down, so its share goes to the others without its blocks.");
      } else if (members.stream()
          .noneMatch(
              other -> !other.equals(chosen) && other.state() == MemberStatus.State.PRESENT)) {
        throw LarderException.invalid(
            "the cache group '" + group + "' has no other member to take the blocks");
      } else {
        registry.drain(chosen.id());
        await(registry, chosen.id());
        System.out.println("The member " + chosen.id() + " is drained, and can be stopped.");
      }
    }
  }

  /** Returns the one member whose id, address or host the user gave. */
  private MemberStatus choose(List<MemberStatus> members) {
    String given = member.strip();
    List<MemberStatus> found =
        members.stream()
            .filter(
                one ->
                    List.of(one.id(), one.member().address(), one.member().host()).contains(given))
            .toList();
    if (found.size() == 1) {
      return found.getFirst();
    }
    throw LarderException.invalid(
        found.isEmpty()
            ? "the cache group '"
                + group
                + "' has no member '"
                + given
                + "'"
                + Spelling.suggest(given, members.stream().map(MemberStatus::id).toList())
                    .orElse("; 'larder status' lists them")
            : "'"
                + given
                + "' could mean "
                + found.stream().map(MemberStatus::id).collect(Collectors.joining(" or ")));
  }

  private static void await(Registry registry, String id) {
    for (int polls = 1; ; polls++) {
      Environment.SYSTEM.sleep(POLL);
      MemberStatus status =
          registry.members().stream()
              .filter(one -> one.id().equals(id) && one.state() != MemberStatus.State.AWAY)
              .findFirst()
              .orElseThrow(
                  () ->
                      new LarderException(
                          Reason.GROUP_UNAVAILABLE,
                          "the member " + id + " went down before it was drained"));
      if (status.state() == MemberStatus.State.DRAINED) {
        return;
      } else if (status.state() == MemberStatus.State.PRESENT) {
        throw new LarderException(
            Reason.GROUP_UNAVAILABLE,
            "the drain of " + id + " was cancelled; in Kubernetes, scale the CacheGroup instead");
      }
      MemberReport.RebalanceProgress rebalancing = status.report().migration();
      if (rebalancing != null && polls % POLLS_PER_LINE == 0) {
        System.err.println("Draining: " + rebalancing.describe());
      }
    }
  }
}
