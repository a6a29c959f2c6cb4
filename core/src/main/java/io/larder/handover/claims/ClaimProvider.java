package io.larder.handover.claims;

/** What an FD store in Kubernetes knows of its mount's claims. No method may block. */
public interface ClaimProvider {
  ClaimList claims();

  /** Identifies a thread by its id in this process's PID namespace. */
  CallerIdentity identify(int thread);

  void onQuotaExceeded(ExceededQuota.Report report);
}
