package io.larder.e2e.bucket;

import static io.larder.e2e.bucket.BucketMounts.mountThrough;
import static io.larder.e2e.bucket.BucketMounts.run;
import static io.larder.e2e.bucket.BucketMounts.sleep;
import static org.assertj.core.api.Assertions.assertThat;

import io.larder.e2e.support.Larder;
import io.larder.testkit.Command;
import io.larder.testkit.FaultProxy;
import io.larder.testkit.Mount;
import io.larder.testkit.TestBucket;
import java.time.Duration;
import java.util.concurrent.atomic.AtomicInteger;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;

/** Tests the times of a bucket's directories with the programs that rely on them. */
class DirectoryTimesMountTest {
  private final TestBucket bucket = TestBucket.on(TestBucket.Server.SEAWEEDFS);

  @Tag("slow")
  @Test
  void aRunningPythonImportsModulesThatThisMountOrAnotherAdds() {
    bucket.put("lib/package/__init__.py", "");
    bucket.put("lib/package/first.py", "");
    String program =
        """
        import os, sys, time
        sys.dont_write_bytecode = True
        here, there = (root + '/lib/' for root in sys.argv[1:])
        def add(path):
            with open(path, 'w') as file:
                file.write('name = __name__')
        sys.path.insert(0, here)
        import package.first
        for name in 'abc':
            add(here + name + '.py')
            print(__import__(name).name)

        add(there + 'far.py')
        add(there + 'package/second.py')
        time.sleep(2.1)
        # The first import lists lib, which must not give the kernel the package's old time.
        import far, package.second
        print(far.name, package.second.name)
        """;
    try (Mount here = Larder.mount(bucket, "", "--writable", "--list-cache=1");
        Mount there = Larder.mount(bucket, "", "--writable")) {
      assertThat(Command.of("python3", "-c", program, here.root(), there.root()).output())
          .isEqualTo("a\nb\nc\nfar package.second");
    }
  }

  @Tag("long")
  @Test
  void theTimeMovesWithEachNameAndWithNothingElse() {
    bucket.put("top/d/old", "text");
    bucket.put("top/e/other", "text");
    String program =
        """
        import os, time
        def times():
            found = {path: os.stat(path) for path in ('top', 'top/d', 'top/e')}
            assert all(stat.st_mtime_ns == stat.st_ctime_ns for stat in found.values())
            return {path: stat.st_mtime_ns for path, stat in found.items()}
        def check(moved, action):
            before = times()
            result = action()
            after = times()
            assert [path for path in after if after[path] != before[path]] == moved, (moved, before, after)
            assert all(after[path] > before[path] for path in moved)
            return result
        def walk():
            time.sleep(0.3)
            list(os.walk('.'))

        check([], walk)
        file = check(['top/d'], lambda: open('top/d/new', 'w'))
        check([], lambda: (file.write('text'), file.close()))
        check([], lambda: open('top/d/old', 'w').write('again'))
        check([], walk)
        check(['top/d'], lambda: os.mkdir('top/d/made'))
        check(['top/d'], lambda: os.rmdir('top/d/made'))
        check(['top/d', 'top/e'], lambda: os.rename('top/d/new', 'top/e/other'))
        file = check(['top/e'], lambda: open('top/e/unfinished', 'w'))
        check(['top/e'], lambda: os.remove('top/e/unfinished'))
        file.close()
        check([], walk)
        """;
    try (Mount mount =
        Larder.mount(
            bucket, "", "-o", "writable,list-cache=200ms,attr-cache=0,dir-entry-cache=0")) {
      run(mount, "python3 -c \"$1\"", program);

      String stat = "stat -c %.9Y top/d";
      String before = run(mount, stat);
      Larder.killServer(mount);
      assertThat(run(mount, stat)).isEqualTo(before);
      bucket.put("top/d/later", "text");
      sleep(Duration.ofMillis(250));
      assertThat(run(mount, "tar cf - top | tar tf -")).contains("top/d/later");
      assertThat(run(mount, stat)).isGreaterThan(before);
    }
  }

  @Tag("long")
  @Test
  void aStatCostsNoRequestUnlessTheDirectoryWasListedAndOutlastsAnOutage() {
    bucket.putAll("many/[001-200]/file", "x");
    var listed = new AtomicInteger();
    try (FaultProxy proxy = bucket.proxy();
        Mount mount = mountThrough(proxy, bucket, "--list-cache=1")) {
      proxy.setRule(
          sent -> {
            listed.addAndGet(sent.matches("(?s)GET \\S*prefix=many%2F\\d+%2F.*") ? 1 : 0);
            return FaultProxy.Action.PASS;
          });
      assertThat(run(mount, "ls -l many | grep -c ^d; stat many/* >/dev/null")).isEqualTo("200");
      assertThat(listed).hasValue(0);

      String stat = "stat -c %.9Y . many many/00*";
      String before = run(mount, "ls many/00* >/dev/null; " + stat);
      proxy.setRule(_ -> FaultProxy.Action.HOLD);
      sleep(Duration.ofMillis(1100));
      assertThat(run(mount, "timeout 15 " + stat)).isEqualTo(before);
    }
  }
}
