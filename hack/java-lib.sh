# shellcheck shell=bash
# Builds Java runtimes, and the AOT caches that make them start faster.

# make_runtime DIRECTORY: builds a Java runtime with the modules that Larder needs, from this machine's JDK.
make_runtime() {
  "$(find_jdk)/bin/jlink" --output "$1" --no-header-files --no-man-pages --generate-cds-archive \
    --add-modules java.se,jdk.httpserver,jdk.jcmd,jdk.jfr,jdk.management,jdk.naming.dns,jdk.net,jdk.unsupported,jdk.zipfs >/dev/null
}

# make_aot_cache TREE JAVA: does an AOT training run of a server's start with this Java, and writes the AOT cache to
# TREE/start. bin/larder uses the cache for as long as the Java and the jar are unchanged.
make_aot_cache() {
  mkdir -p "$1/start/cache"
  # The cache holds no method profiles, because Java would compile those methods while programs wait for the server.
  # It holds no machine code either, which would crash on a processor that lacks some of this one's instructions.
  for step in "record -XX:-AOTRecordTraining" "create -XX:AOTCache=classes.aot -XX:-AOTAdapterCaching -XX:-AOTStubCaching"; do
    (cd "$1/start" && LARDER_JAVA_HOME=$2 LARDER_JAVA_OPTS="-XX:+UnlockDiagnosticVMOptions -XX:AOTConfiguration=notes -XX:AOTMode=$step" \
      ../bin/larder rehearse cache >log 2>&1) || die "the AOT training run failed: $(cat "$1/start/log")"
  done
  rm -r "$1"/start/{cache,log,notes}
  stat -Lc %Y:%s "$2/lib/modules" "$1/lib/larder-mount-pod.jar" | tr '\n' - >"$1/start/fits"
  echo >>"$1/start/fits"
}
