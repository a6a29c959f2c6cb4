package io.larder.fuse.claims;

import io.larder.handover.claims.CallerIdentity;
import io.larder.handover.claims.Claim;
import java.util.List;
import org.jspecify.annotations.Nullable;

/** The rule that says which claim a call was made through. */
final class Attribution {
  private Attribution() {}

  /** Whether the caller alone does not decide it. */
  static boolean needsDirectory(CallerIdentity caller) {
    return caller.claims().size() != 1;
  }

  /**
   * Chooses among the claims of the caller's pod, or among all if the caller is not known. Nothing
   * tells apart two claims that show the same files in one pod, so the first stands for both.
   *
   * @param claimDirectory the one that the file lies in, or {@link DirectoryFinder#NONE}
   */
  static @Nullable Claim choose(CallerIdentity caller, List<Claim> all, long claimDirectory) {
    List<Claim> own = caller.claims();
    if (own.size() == 1) {
      return own.getFirst();
    } else if (own.isEmpty()) {
      return claimDirectory == DirectoryFinder.NONE ? null : first(all, claimDirectory);
    }
    Claim found = first(own, claimDirectory);
    return found != null ? found : first(own, DirectoryFinder.NONE);
  }

  private static @Nullable Claim first(List<Claim> claims, long directoryInode) {
    for (int at = 0; at < claims.size(); at++) {
      if (claims.get(at).directoryInode() == directoryInode) {
        return claims.get(at);
      }
    }
    return null;
  }
}
