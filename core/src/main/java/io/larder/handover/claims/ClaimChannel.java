package io.larder.handover.claims;

/**
 * A server's way to its {@link ClaimProvider}. No method blocks. Those that send return false if
 * they could not, as while the node plugin restarts.
 */
public interface ClaimChannel {

  /** Receives the provider's messages, and must not block. */
  interface Listener {
    /** Never called outside Kubernetes, or if the node plugin is of an earlier release. */
    void onClaims(ClaimList claims);

    void onIdentified(CallerIdentity.Answer answer);
  }

  /** Sets the listener, which at once gets the claims if they have already arrived. */
  void listen(Listener listener);

  boolean askAbout(int thread);

  boolean report(ExceededQuota.Report report);
}
