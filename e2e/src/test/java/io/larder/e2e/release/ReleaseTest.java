package io.larder.e2e.release;

import static org.assertj.core.api.Assertions.assertThat;

import io.larder.e2e.support.Larder;
import io.larder.testkit.Command;
import io.larder.testkit.Machine;
import io.larder.testkit.TestVolume;
import java.io.IOException;
import java.nio.file.Path;
import java.security.GeneralSecurityException;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;

/**
 * Tests the release tarball on a host without Java, unpacked in a directory whose name has a space.
 * Each script runs in its own mount namespace.
 */
@Tag("long")
class ReleaseTest {
  private static final String NO_JAVA =
      "mount -t tmpfs tmpfs \"$JDK\"; unset JAVA_HOME LARDER_JAVA_HOME\n";
  private static Path home;
  private static TestVolume volume;

  @BeforeAll
  static void unpack() {
    home = Machine.scratch("a release");
    Command.of(Machine.ROOT.resolve("hack/release.sh"), "tarball", home).output();
    Command.script("tar --strip-components=1 -xf larder-*-linux-*.tar.gz").in(home).output();
    volume = Larder.format();
  }

  private static String run(String script) {
    return Command.of("unshare", "--mount", "bash", "-euo", "pipefail", "-c", NO_JAVA + script)
        .withEnv("JDK", System.getProperty("java.home"))
        .withEnv("META", volume.metaUrl())
        .withEnv("LARDER", home.resolve("bin/larder").toString())
        .in(Machine.scratch("host"))
        .output();
  }

  @Test
  void aVolumeCanBeMountedFromFstab() {
    assertThat(
            run(
"""
mkdir sbin keys 'my data'
ln -s "$LARDER" sbin/mount.larder
mount -t overlay overlay -o "lowerdir=$PWD/sbin:/usr/sbin" /usr/sbin
echo "$META" >keys/metaurl
echo "none $PWD/my\\\\040data larder _netdev,nofail,x-systemd.automount,secret-dir=$PWD/keys,log=$PWD/log,cache-size=0 0 0" >fstab
mount --fstab fstab --all
trap 'umount "my data"' EXIT
echo stored >'my data/file'
cat 'my data/file'
grep ^larder_cache_capacity_bytes 'my data/.stats'
"""))
        .endsWith("stored\nlarder_cache_capacity_bytes 1.048576E8");
  }

  @Test
  void anUnprivilegedUserCanMountSurviveAServerKillAndUnmount() {
    assertThat(
            run(
"""
mkdir dev; mount -t tmpfs tmpfs dev; mknod -m 666 dev/fuse c 10 229; mount --bind dev/fuse /dev/fuse
install -d -o nobody home; cd home
setpriv --reuid=nobody --regid=nogroup --clear-groups env HOME="$PWD" XDG_RUNTIME_DIR="$PWD" LARDER_FREE_SPACE_RATIO=0 bash -euc '
  "$LARDER" mount -d "$META" data
  trap "\\"\\$LARDER\\" umount --force data" EXIT
  exec 3>data/mine
  echo before >&3
  kill -KILL "$(pgrep -P "$(pgrep -u nobody -f "[s]upervise $PWD/data")")"
  echo after >&3
  exec 3>&-
  cat data/mine
  stat -c %U data/mine
  "$LARDER" umount data
  trap - EXIT
  ls -d .cache/larder/blocks .local/state/larder.log
  ls data'
"""))
        .endsWith("before\nafter\nnobody\n.cache/larder/blocks\n.local/state/larder.log");
  }

  @Test
  void itsJavaTrustsOnlyThePublicRoots() throws IOException, GeneralSecurityException {
    ImageTest.assertTrustsOnlyPublicRoots(home.resolve("java"), Path.of("/"));
  }

  @Test
  void bashCompletionWorks() {
    assertThat(
            run(
"""
set +eu
source <("$LARDER" completion)
COMP_WORDS=(larder mount --prof) COMP_CWORD=2 COMP_LINE='larder mount --prof'
_complete_larder
echo "${COMPREPLY[@]}"
"""))
        .isEqualTo("--profile");
  }
}
