package io.larder.fuse.passthrough;

import static org.assertj.core.api.Assertions.assertThat;

import io.larder.cache.resident.ResidentFile;
import io.larder.fuse.QuietLog;
import io.larder.fuse.passthrough.Registrations.Backing;
import io.larder.fuse.recovery.StateFile;
import io.larder.os.BackingFiles;
import io.larder.os.Descriptor;
import io.larder.os.Errno;
import io.larder.os.Posix;
import io.larder.simulation.Seeds;
import io.larder.simulation.SimulatedProcess;
import io.larder.simulation.Simulator;
import io.larder.vfs.model.Attributes;
import io.larder.vfs.model.FileType;
import java.time.Duration;
import java.time.Instant;
import java.util.Set;
import java.util.TreeMap;
import java.util.TreeSet;
import java.util.function.IntSupplier;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.ExtendWith;

/**
 * Servers register and end backing files while they are killed at random points, and while the FD
 * store is away or its answers are lost. No registration in use may end, and no other may remain.
 */
@ExtendWith(QuietLog.class)
class RegistrationsTest {
  private static final int SERVERS = 30;
  private static final ResidentFile FILE =
      new ResidentFile(new ResidentFile.Id(7, 1, 2, 3), new Descriptor(-1));
  private static final Attributes ATTRIBUTES =
      new Attributes(
          7, FileType.FILE, 0644, 0, 0, Instant.EPOCH, Instant.EPOCH, Instant.EPOCH, 1, 3, 0, 1);

  @Test
  void exactlyTheFilesInUseStayRegistered() {
    Seeds.first(20).forEach(seed -> Simulator.run(seed, simulator -> new Run(simulator).run()));
  }

  /** One mount, and the kernel's table of its backing files. */
  private static final class Run implements BackingFiles {
    final Simulator simulator;
    final int stateFd = Posix.createMemoryFile("state");
    final Set<Integer> registered = new TreeSet<>();
    final Set<Integer> inUse = new TreeSet<>();
    int lastId;
    boolean hasFaults = true;

    Run(Simulator simulator) {
      this.simulator = simulator;
    }

    void run() {
      for (int number = 0; number <= SERVERS; number++) {
        hasFaults = number < SERVERS;
        SimulatedProcess server = simulator.process("server " + number);
        server.freeMemoryAtDeath();
        server.start("main", () -> serve(server));
        simulator.advance(Duration.ofSeconds(30));
        server.kill();
      }
      assertThat(registered).isEqualTo(inUse);
      assertThat(lastId).isGreaterThan(SERVERS);
      Posix.close(stateFd);
    }

    void serve(SimulatedProcess server) {
      var registrations =
          new Registrations(server, this, new StateFile(stateFd, this::crashPoint).open());
      var held = new TreeMap<Integer, Backing>();
      for (Backing backing : registrations.inherited().keySet()) {
        if (!inUse.contains(backing.id()) || held.putIfAbsent(backing.id(), backing) != null) {
          registrations.end(backing);
        }
      }
      assertThat(held.keySet()).isEqualTo(inUse);
      registrations.cleanSoon();

      for (int step = 0; step < 10; step++) {
        if (held.isEmpty() || simulator.random().nextBoolean()) {
          Backing backing = registrations.register(FILE, ATTRIBUTES);
          if (backing != null) {
            held.put(backing.id(), backing);
            inUse.add(backing.id());
          }
        } else {
          Backing backing = held.pollFirstEntry().getValue();
          inUse.remove(backing.id());
          registrations.end(backing);
        }
        server.sleep(Duration.ofMillis(simulator.random().nextInt(700)));
      }
    }

    boolean fails(int oneIn) {
      return hasFaults && simulator.random().nextInt(oneIn) == 0;
    }

    void crashPoint() {
      if (fails(25)) {
        simulator.currentProcess().kill();
      }
    }

    int call(IntSupplier effect) {
      crashPoint();
      if (fails(8)) {
        return simulator.random().nextBoolean() ? -Errno.EAGAIN : -Errno.ETIMEDOUT;
      }
      int result = effect.getAsInt();
      assertThat(registered).containsAll(inUse);
      crashPoint();
      return fails(6) ? -Errno.ETIMEDOUT : result;
    }

    @Override
    public boolean isPermitted() {
      return true;
    }

    @Override
    public int register(Descriptor file) {
      return call(
          () -> {
            registered.add(++lastId);
            return lastId;
          });
    }

    @Override
    public int unregister(int id) {
      return call(() -> registered.remove(id) ? 0 : -Errno.ENOENT);
    }
  }
}
