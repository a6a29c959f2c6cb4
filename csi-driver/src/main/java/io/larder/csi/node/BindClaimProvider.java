package io.larder.csi.node;

import io.larder.csi.volume.BoundClaim;
import io.larder.handover.claims.CallerIdentity;
import io.larder.handover.claims.Claim;
import io.larder.handover.claims.ClaimList;
import io.larder.handover.claims.ClaimProvider;
import io.larder.handover.claims.ExceededQuota;
import java.util.Comparator;
import java.util.List;
import java.util.Set;
import java.util.stream.Stream;

/**
 * Answers a mount's servers from its bind mounts. A server learns only of pods that use its own
 * mount, and can cause events only on their claims.
 */
record BindClaimProvider(Mounter mounter, BindRecords binds, QuotaEvents quotaEvents)
    implements ClaimProvider {

  @Override
  public ClaimList claims() {
    List<BindRecords.Bind> served = served().toList();
    List<Claim> claims = claimsOf(served).limit(ClaimList.MAX_CLAIMS).toList();
    boolean isOnlyClaim =
        claims.size() == 1 && served.stream().allMatch(bind -> bind.claim().isPresent());
    return new ClaimList(claims, isOnlyClaim ? identityOf(served) : null);
  }

  @Override
  public CallerIdentity identify(int thread) {
    Set<String> pods = mounter.podsOf(thread);
    return identityOf(served().filter(bind -> pods.contains(bind.pod().uid())).toList());
  }

  @Override
  public void onQuotaExceeded(ExceededQuota.Report report) {
    served()
        .flatMap(bind -> bind.claim().stream())
        .filter(claim -> claim.forServer().equals(report.claim()))
        .findFirst()
        .ifPresent(claim -> quotaEvents.record(claim, report.quota()));
  }

  private Stream<BindRecords.Bind> served() {
    return binds.all().stream().filter(bind -> !bind.isImage());
  }

  private static Stream<Claim> claimsOf(List<BindRecords.Bind> some) {
    return some.stream()
        .flatMap(bind -> bind.claim().stream())
        .map(BoundClaim::forServer)
        .distinct();
  }

  private static CallerIdentity identityOf(List<BindRecords.Bind> some) {
    List<Workload> pods = some.stream().map(BindRecords.Bind::pod).distinct().toList();
    return new CallerIdentity(
        pods.size() == 1 ? pods.getFirst().namespace() + "/" + pods.getFirst().name() : "",
        claimsOf(some)
            .sorted(Comparator.comparing(Claim::name))
            .limit(ClaimList.MAX_CLAIMS)
            .toList());
  }
}
