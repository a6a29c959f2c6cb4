package io.larder.cli.monitor;

import static java.util.Objects.requireNonNull;

import io.larder.backend.Backend;
import io.larder.backend.volume.MetaEngines;
import io.larder.backend.volume.meta.MetaEngine;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.concurrent.Environment;
import io.larder.cli.Main;
import io.larder.cli.flags.BackendFlags;
import io.larder.cli.flags.Flags;
import io.larder.cli.flags.VolumeArguments;
import io.larder.config.Access;
import io.larder.config.GroupSettings;
import io.larder.config.Option;
import io.larder.config.Options;
import io.larder.config.Settings;
import io.larder.doctor.BackendChecks;
import io.larder.doctor.Finding;
import io.larder.doctor.GroupChecks;
import io.larder.doctor.HostChecks;
import io.larder.doctor.MountChecks;
import io.larder.group.ProbeResult;
import io.larder.group.membership.MemberStatus;
import io.larder.os.MountTable;
import io.larder.os.Mounts;
import io.larder.output.Terminal;
import io.larder.supervisor.KernelMount;
import io.larder.supervisor.RuntimeDirectories;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.Set;
import java.util.concurrent.Callable;
import org.jspecify.annotations.Nullable;
import picocli.CommandLine;
import picocli.CommandLine.Model.CommandSpec;

/**
 * {@code larder doctor}, which runs the checks of {@code io.larder.doctor} and prints their
 * findings. It exits with 1 if any finding is a problem.
 */
@CommandLine.Command(
    name = "doctor",
    description =
        "Check this host, and a mount or a volume with its groups, and say how to fix what is"
            + " wrong.",
    modelTransformer = DoctorCommand.OptionFlags.class)
public final class DoctorCommand implements Callable<Integer> {
  private static final List<Option<?>> OPTIONS =
      List.of(Settings.CACHE_DIR, Settings.FREE_SPACE_RATIO, GroupSettings.NAME);
  private static final Set<Reason> ANSWERED =
      Set.of(Reason.NOT_FORMATTED, Reason.UNSUPPORTED, Reason.METADATA_DENIED);

  @CommandLine.Spec private @Nullable CommandSpec spec;

  @CommandLine.Option(names = "--json", description = "Print JSON.")
  private boolean json;

  @CommandLine.Mixin private BackendFlags backendFlags = new BackendFlags();

  @CommandLine.Parameters(
      arity = "0..1",
      paramLabel = "MOUNTPOINT|META-URL|BUCKET",
      description = "With none, only this host is checked.")
  private String target = "";

  @Override
  public Integer call() {
    Options options = Flags.read(requireNonNull(spec), OPTIONS);
    var findings = new ArrayList<>(HostChecks.ofSystem());
    boolean isMount = BackendFlags.isPath(target);
    // A mount reports on its own disks, so they are probed only if the user names them.
    if (!isMount || options.has(Settings.CACHE_DIR)) {
      RuntimeDirectories.withDefaultCacheDir(options)
          .get(Settings.CACHE_DIR)
          .resolve()
          .forEach(
              disk ->
                  findings.add(HostChecks.ofDisk(disk, options.get(Settings.FREE_SPACE_RATIO))));
    }
    if (isMount) {
      boolean isByKernel =
          KernelMount.containing(Mounts.canonical(Path.of(target)), MountTable.read()).isPresent();
      findings.addAll(MountChecks.of(StatsFile.of(target).metrics(), isByKernel));
    } else if (!target.isEmpty() || backendFlags.areGiven()) {
      checkBackend(backendFlags.resolve(target), options.get(GroupSettings.NAME), findings);
    }
    VolumeArguments.show(findings, DoctorCommand::print, json);
    return findings.stream().anyMatch(finding -> finding.level() == Finding.Level.PROBLEM)
        ? Main.FAILED
        : 0;
  }

  private static void checkBackend(Access access, String onlyGroup, List<Finding> findings) {
    try (Backend backend = Backend.open(Environment.SYSTEM, access, VolumeArguments.FAIL_FAST)) {
      if (backend.hasCoordinator()) {
        findings.addAll(backend.coordinator().diagnose());
      }
      findings.add(BackendChecks.ofStore(backend::checkStore));
      for (String group : onlyGroup.isEmpty() ? backend.groups() : List.of(onlyGroup)) {
        List<MemberStatus> members = backend.registry(group).members();
        if (!members.isEmpty() || !onlyGroup.isEmpty()) {
          findings.addAll(GroupChecks.ofReports(group, members));
          findings.addAll(
              GroupChecks.ofProbes(
                  group, ProbeResult.probeAll(Environment.SYSTEM, backend.registry(group))));
        }
      }
    } catch (LarderException e) {
      if (!access.isBucket()
          && findings.stream().noneMatch(found -> found.subject().equals("Redis"))) {
        findings.addAll(checkServerAlone(access, e));
      }
      if (findings.stream().noneMatch(found -> found.text().contains(e.getMessage()))) {
        findings.add(BackendChecks.ofFailure(access.isBucket() ? "bucket" : "volume", e));
      }
    }
  }

  /**
   * Checks the metadata server of a volume that cannot be opened, if it answers at all. So a server
   * can be tried before it is formatted.
   */
  private static List<Finding> checkServerAlone(Access access, LarderException failure) {
    if (!ANSWERED.contains(failure.reason())) {
      return List.of();
    }
    try (MetaEngine engine = MetaEngines.open(access)) {
      engine.time(); // A refused password needs no second finding.
      return engine.coordinator("").diagnose();
    } catch (LarderException _) {
      return List.of();
    }
  }

  private static void print(List<Finding> findings) {
    Terminal terminal = Terminal.of(Terminal.OUTPUT);
    findings.forEach(finding -> System.out.println(finding.format(terminal)));
  }

  /** Adds the typed options to the command as flags. */
  static final class OptionFlags implements CommandLine.IModelTransformer {
    @Override
    public CommandSpec transform(CommandSpec command) {
      return Flags.declare(command, OPTIONS);
    }
  }
}
