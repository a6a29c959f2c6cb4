package io.larder.e2e.release;

import static org.assertj.core.api.Assertions.assertThat;

import io.larder.testkit.Command;
import io.larder.testkit.Machine;
import io.larder.testkit.TestAuthority;
import java.io.ByteArrayInputStream;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.security.GeneralSecurityException;
import java.security.KeyStore;
import java.security.cert.Certificate;
import java.security.cert.CertificateFactory;
import java.util.ArrayList;
import java.util.Collections;
import java.util.List;
import java.util.stream.Stream;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;

/** Tests the images of a release: this machine's in a chroot, and the other under QEMU. */
@Tag("long")
class ImageTest {
  private static final boolean IS_ARM = System.getProperty("os.arch").equals("aarch64");
  private static final String OWN = IS_ARM ? "arm64" : "amd64";
  private static final String OTHER = IS_ARM ? "amd64" : "arm64";
  private static final String OTHER_PROCESSOR = IS_ARM ? "x86_64" : "aarch64";
  private static final String PROBE_OUTPUT =
      """
      zstd text
      lz4 text
      epoll true
      entry größe
      file opens
      link is refused
      beneath directory opens
      beneath link is refused
      in memory true\
      """;

  private static Path own;
  private static Path other;
  private static Path probe;

  @BeforeAll
  static void unpack() {
    own = unpack(OWN);
    other = unpack(OTHER);
    probe = own.resolve("probe");
    Command.of(
            Path.of(System.getProperty("java.home"), "bin/javac"),
            "-proc:none",
            "-cp",
            own.resolve("opt/larder/lib/*"),
            "-d",
            probe,
            Machine.ROOT.resolve("e2e/src/test/resources/NativeProbe.java"))
        .output();
  }

  private static Path unpack(String architecture) {
    Path root = Machine.scratch("image");
    Command.script(
            """
            for layer in $(tar -xOf "$1" manifest.json | jq -r '.[0].Layers[]'); do tar -xOf "$1" "$layer" | tar -xz; done
            """,
            BuiltRelease.get().file("-linux-" + architecture + "-image.tar"))
        .in(root)
        .output();
    return root;
  }

  /**
   * Runs a script as OpenShift would: as a user whom the image does not know, in the group 0. The
   * root is read-only, and nothing in /tmp may run.
   */
  private static String inOwnImage(String script) {
    return Command.of(
            "unshare",
            "--mount",
            "bash",
            "-euc",
            """
            mount --bind -o ro "$1" "$1"
            mount -t proc proc "$1/proc"
            mount --rbind /dev "$1/dev"
            mount -t tmpfs -o noexec tmpfs "$1/tmp"
            mapfile -t variables < <(tar -xOf "$2" config.json | jq -r '.config.Env[]')
            exec env -i "${variables[@]}" "$(command -v chroot)" --userspec 1000680000:0 "$1" /bin/sh -ec "$3"
            """,
            "script",
            own,
            BuiltRelease.get().file("-linux-" + OWN + "-image.tar"),
            script)
        .output();
  }

  /** Makes the Java in this directory start under QEMU, with the other image's C library. */
  private static void emulate(Path java) {
    BuiltRelease.shell(
            """
            need_qemu_user "$1"
            mv "$3/bin/java" "$3/bin/java.elf"
            printf '#!/bin/bash\\nexec %q -L %q %q "$@"\\n' "$BIN/qemu-$1" "$2" "$3/bin/java.elf" | install /dev/stdin "$3/bin/java"
            """,
            OTHER_PROCESSOR, other, java)
        .output();
  }

  @Test
  void anyUserCanRunTheImageWithItsAotCachesAndNativeLibraries() {
    assertThat(own.resolve("opt/larder/start/incomplete")).doesNotExist();
    assertThat(inOwnImage("LARDER_JAVA_OPTS='-XX:AOTMode=on -Xlog:class+load' larder --version"))
        .contains(
            "io.larder.cli.Main source: shared objects file", "larder " + BuiltRelease.VERSION);
    assertThat(
            inOwnImage(
                "java -Djava.library.path=/opt/larder/lib/native -cp '/probe:/opt/larder/lib/*'"
                    + " NativeProbe /tmp"))
        .endsWith(PROBE_OUTPUT);
    assertThat(inOwnImage("jcmd -h")).contains("Usage: jcmd");
  }

  @Test
  void theImageOfTheOtherArchitectureRunsUnderQemu() {
    Path home = other.resolve("opt/larder");
    Path java = other.resolve("opt/java");
    emulate(java);

    assertThat(home.resolve("start/fits")).as("this machine's AOT caches").doesNotExist();
    assertThat(
            Command.of(home.resolve("bin/larder"), "--version")
                .withEnv("LARDER_JAVA_HOME", java.toString())
                .withEnv("LARDER_JAVA_OPTS", "-Xshare:on")
                .output())
        .isEqualTo("larder " + BuiltRelease.VERSION);
    assertThat(probeWith(java, home.resolve("lib/native")))
        .isEqualTo((IS_ARM ? "amd64" : "aarch64") + "\n" + PROBE_OUTPUT);
    assertThat(
            Command.of(
                    Machine.program("qemu-" + OTHER_PROCESSOR),
                    other.resolve("bin/sh"),
                    "-c",
                    "echo runs")
                .output())
        .isEqualTo("runs");
  }

  @Test
  void theTarballOfTheOtherArchitectureRunsUnderQemu() {
    Path home = Machine.scratch("tarball");
    Command.of(
            "tar",
            "--strip-components=1",
            "-xf",
            BuiltRelease.get().file("-linux-" + OTHER + ".tar.gz"))
        .in(home)
        .output();
    emulate(home.resolve("java"));

    assertThat(probeWith(home.resolve("java"), home.resolve("lib/native")))
        .isEqualTo((IS_ARM ? "amd64" : "aarch64") + "\n" + PROBE_OUTPUT);
  }

  /** There is no temporary directory, so the libraries cannot be unpacked from their jars. */
  private static String probeWith(Path java, Path nativeLibraries) {
    return Command.of(
            java.resolve("bin/java"),
            "-XX:TieredStopAtLevel=1",
            "-Djava.io.tmpdir=/proc",
            "-Djava.library.path=" + nativeLibraries,
            "-cp",
            probe + ":" + other.resolve("opt/larder/lib/*"),
            "NativeProbe",
            Machine.scratchInMemory("probe"))
        .withEnv("LC_ALL", "C.UTF-8")
        .output();
  }

  @Test
  void dpkgKnowsEachPackageAndItsLicenceIsThere() {
    for (Path root : List.of(own, other)) {
      List<String> packages =
          Command.of(
                  "dpkg-query", "--admindir", root.resolve("var/lib/dpkg"), "-Wf", "${Package}\\n")
              .output()
              .lines()
              .toList();
      assertThat(packages)
          .contains("libc6", "busybox-static", "openjdk-25-jre-headless")
          .allSatisfy(
              name ->
                  assertThat(root.resolve("usr/share/doc/" + name + "/copyright")).isRegularFile());
      assertThat(root.resolve("etc/os-release")).content().contains("ID=debian");
    }
  }

  /** The test adds a version of zlib to a copy of APT's state, as an update of the lists would. */
  @Test
  void aNewVersionOfAPackageRebuildsTheBase() {
    String script =
        """
        mkdir -p "$1/debian"
        cp -a "$CACHE/debian/$2" "$1/debian"
        cp -a "$(base_image_file "$2")".stamp "$1/base.tar.stamp"
        touch "$1/base.tar"
        export LARDER_CACHE=$1
        hack/base-image.sh "$1/base.tar"
        [[ -s $1/base.tar ]] || echo kept

        cd "$1"
        dpkg-deb --raw-extract "debian/$2"/packages/zlib1g_*.deb zlib
        sed -i 's/^Version: .*/Version: 9:9/' zlib/DEBIAN/control
        package=debian/$2/packages/zlib1g_9%3a9_$2.deb
        dpkg-deb --build zlib "$package" >/dev/null
        list=$(compgen -G "debian/$2/lists/*-updates_main_binary-$2_Packages*")
        rm "$list"
        printf '%s\\nFilename: zlib.deb\\nSize: 1\\nSHA256: %s\\n' "$(<zlib/DEBIAN/control)" "$(sha256sum <"$package" | cut -c-64)" \\
          >"${list%Packages*}Packages"
        "$ROOT/hack/base-image.sh" base.tar
        tar -xOf base.tar layer.tar | tar -xO ./var/lib/dpkg/status | grep '^Version: 9:9'
        """;

    assertThat(BuiltRelease.shell(script, Machine.scratch("cache"), OWN).output())
        .isEqualTo("kept\nVersion: 9:9");
  }

  /**
   * Asserts that a Java runtime trusts Mozilla's roots, as that system has them, and nothing else.
   */
  static void assertTrustsOnlyPublicRoots(Path runtime, Path system)
      throws IOException, GeneralSecurityException {
    Path file = runtime.resolve("lib/security/cacerts");
    assertThat(Files.isSymbolicLink(file)).isFalse();
    KeyStore store = KeyStore.getInstance(file.toFile(), (char[]) null);
    var trusted = new ArrayList<Certificate>();
    for (String alias : Collections.list(store.aliases())) {
      trusted.add(store.getCertificate(alias));
    }
    var roots = new ArrayList<Certificate>();
    try (Stream<Path> files = Files.list(system.resolve("usr/share/ca-certificates/mozilla"))) {
      for (Path root : files.toList()) {
        roots.add(
            CertificateFactory.getInstance("X.509")
                .generateCertificate(new ByteArrayInputStream(Files.readAllBytes(root))));
      }
    }
    assertThat(trusted).hasSizeGreaterThan(100).containsExactlyInAnyOrderElementsOf(roots);
  }

  @Test
  void theImagesTrustOnlyThePublicRoots() throws IOException, GeneralSecurityException {
    for (Path root : List.of(own, other)) {
      assertTrustsOnlyPublicRoots(root.resolve("opt/java"), root);
      assertThat(root.resolve("etc/ssl/certs/ca-certificates.crt")).doesNotExist();
    }
  }

  @Test
  void aPrivateAuthorityOfTheJdkIsLeftOutAndItsStoreIsNotTouched()
      throws IOException, GeneralSecurityException {
    Path machines = Machine.scratch("machine").resolve("cacerts");
    Command.of(
            Path.of(System.getProperty("java.home"), "bin/java"),
            Machine.ROOT.resolve("hack/TrustStore.java"),
            machines,
            new TestAuthority().certificateFile())
        .output();
    byte[] before = Files.readAllBytes(machines);
    Path runtime = Machine.scratch("runtime");
    Files.createSymbolicLink(
        Files.createDirectories(runtime.resolve("lib/security")).resolve("cacerts"), machines);

    BuiltRelease.shell("trust_public_roots \"$1\"", runtime).output();

    assertTrustsOnlyPublicRoots(runtime, Path.of("/"));
    assertThat(machines).hasBinaryContent(before);
  }
}
