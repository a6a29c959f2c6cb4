package io.larder.handover.claims;

import java.util.List;
import org.jspecify.annotations.Nullable;

/**
 * The claims that a mount serves.
 *
 * @param claims the first {@value #MAX_CLAIMS}, oldest first
 * @param everyCaller the identity of every caller, if the mount has just one claim
 */
public record ClaimList(List<Claim> claims, @Nullable CallerIdentity everyCaller) {
  /** As many as fit in one message, if all have the longest names. */
  public static final int MAX_CLAIMS = 100;

  public static final ClaimList EMPTY = new ClaimList(List.of(), null);
}
