package io.larder.operator.restore;

import io.larder.backend.volume.Volume;
import io.larder.backend.volume.check.PathFinder;
import io.larder.backend.volume.claim.ClaimDirectories;
import io.larder.base.concurrent.Environment;
import java.util.ArrayList;
import java.util.List;
import java.util.TreeSet;
import java.util.function.Supplier;

/**
 * How the cluster's claims differ from the directories of a restored volume.
 *
 * @param lost the claims that have no directory
 * @param expanded the claims whose quotas were lower than their sizes
 * @param orphaned the paths of claims' directories that have no PersistentVolume
 */
record ClaimChanges(List<ClaimVolume> lost, List<String> expanded, List<String> orphaned) {
  static final ClaimChanges NONE = new ClaimChanges(List.of(), List.of(), List.of());

  /**
   * Compares the two, and raises the quotas of the claims that have been expanded. It deletes
   * nothing.
   */
  static ClaimChanges reconcile(
      Environment env, Volume volume, Supplier<List<ClaimVolume>> volumes) {
    // Every claim has a quota. They are read first, so that a claim that is made meanwhile is no
    // orphan.
    var withoutVolume = new TreeSet<>(volume.metadata().quotas().keySet());
    var directories = new ClaimDirectories(env, volume);
    var lost = new ArrayList<ClaimVolume>();
    var expanded = new TreeSet<String>();
    for (ClaimVolume claim : volumes.get()) {
      ClaimVolume.Directory own = claim.ownDirectory().orElse(null);
      ClaimDirectories.Directory found =
          own == null ? null : directories.find(own.inode(), own.ownerTag()).orElse(null);
      if (found != null) {
        withoutVolume.remove(found.inode());
        if (found.maxBytes() > 0 && found.maxBytes() < claim.sizeBytes()) {
          var _ = directories.expand(found, claim.sizeBytes());
          claim.claimName().ifPresent(expanded::add);
        }
      } else if (own != null && claim.claim().isPresent()) {
        lost.add(claim);
      }
    }
    var paths = new PathFinder(volume.metadata());
    List<String> orphaned =
        withoutVolume.stream()
            .filter(
                inode ->
                    volume.metadata().storedXattr(inode, ClaimDirectories.OWNER_TAG).isPresent())
            .map(paths::describe)
            .sorted()
            .toList();
    return new ClaimChanges(lost, List.copyOf(expanded), orphaned);
  }

  List<String> lostNames() {
    return lost.stream().flatMap(claim -> claim.claimName().stream()).sorted().toList();
  }
}
