package io.larder.handover.claims;

import java.util.List;

/**
 * Whom a calling thread works for.
 *
 * @param pod the pod as {@code NAMESPACE/NAME}, or empty if it is not known
 * @param claims the pod's claims on this mount, in the order of their names
 */
public record CallerIdentity(String pod, List<Claim> claims) {
  public static final CallerIdentity UNKNOWN = new CallerIdentity("", List.of());

  /** The answer to a question about one thread. */
  public record Answer(int thread, CallerIdentity identity) {}
}
