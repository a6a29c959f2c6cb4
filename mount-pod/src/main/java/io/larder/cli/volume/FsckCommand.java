package io.larder.cli.volume;

import io.larder.backend.volume.Volume;
import io.larder.backend.volume.check.Fsck;
import io.larder.backend.volume.check.Problem;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.cli.flags.VolumeArguments;
import java.util.ArrayList;
import java.util.List;
import picocli.CommandLine;

/** {@code larder fsck}: checks a volume, and fails if any problem remains unrepaired. */
@CommandLine.Command(
    name = "fsck",
    description =
        "Check a volume's counters, link counts and references, and that every block is in the"
            + " bucket.")
public final class FsckCommand implements Runnable {
  private static final int MAX_IN_JSON = 10_000;

  @CommandLine.Option(
      names = "--repair",
      description = "Correct the counts that are wrong. No writable mount may be up.")
  private boolean repair;

  @CommandLine.Mixin private VolumeArguments arguments = new VolumeArguments();

  private record Finding(String problem, boolean repaired) {}

  private record Report(
      long inodes, long slices, long problems, long repaired, List<Finding> findings) {}

  private final List<Finding> findings = new ArrayList<>();
  private long problems;
  private long repaired;

  @Override
  public void run() {
    try (Volume volume = arguments.open()) {
      Fsck.Coverage checked = Fsck.run(volume, repair, this::note);
      arguments.show(
          new Report(checked.inodes(), checked.slices(), problems, repaired, findings),
          _ ->
              System.out.printf(
                  "Checked %d inodes and %d slices: %s.%n",
                  checked.inodes(),
                  checked.slices(),
                  problems == 0
                      ? "no problems"
                      : "problems found: " + problems + (repair ? ", repaired: " + repaired : "")));
      if (problems > repaired) {
        throw new LarderException(
            Reason.CORRUPT,
            "the volume has problems"
                + (volume.liveSessions() > 0
                    ? "; it is mounted for writing, so some may be changes under way or staged"
                        + " blocks"
                    : ""));
      }
    }
  }

  private void note(Problem problem) {
    var finding = new Finding(problem.sentence(), repair && !problem.repair().isEmpty());
    problems++;
    repaired += finding.repaired() ? 1 : 0;
    if (!arguments.wantsJson()) {
      System.out.println((finding.repaired() ? "Repaired: " : "Problem: ") + finding.problem());
    } else if (findings.size() < MAX_IN_JSON) {
      findings.add(finding);
    }
  }
}
