package io.larder.kubectl.facts;

import io.larder.config.GroupSettings;
import io.larder.crds.PersistentVolumes;
import io.larder.kubectl.api.ClusterReader;
import java.util.List;
import java.util.Optional;

/**
 * A claim with all that lies behind it.
 *
 * @param source absent if neither the claim's volume nor its class can be seen
 * @param mount absent if the pod is on no node, or Larder's pods there cannot be seen
 * @param activity absent unless the mount's metrics could be read
 */
public record ClaimFacts(
    Claim claim,
    EventLog events,
    Optional<SourceFacts> source,
    Optional<Mount> mount,
    Optional<Activity> activity) {
  static ClaimFacts read(
      ClusterReader reader, Claim claim, Optional<Mount> mount, Optional<Activity> activity) {
    return new ClaimFacts(
        claim,
        claim.claim().found().map(found -> EventLog.read(reader, found)).orElse(EventLog.NONE),
        SourceFacts.read(
            reader, claim.claim().namespace(), claim.parameters(), groupsOf(claim, mount)),
        mount,
        activity);
  }

  /** A new claim needs the groups of all zones, but a mount reads from only one of them. */
  private static List<String> groupsOf(Claim claim, Optional<Mount> mount) {
    if (!claim.isBound()
        || !claim.parameters().containsKey(PersistentVolumes.CACHE_GROUP_BY_ZONE)) {
      return SourceFacts.groupsIn(claim.parameters());
    }
    return mount
        .flatMap(found -> found.option(GroupSettings.NAME))
        .filter(name -> !name.isEmpty())
        .stream()
        .toList();
  }

  public String subject() {
    return "claim " + claim.claim().qualifiedName();
  }
}
