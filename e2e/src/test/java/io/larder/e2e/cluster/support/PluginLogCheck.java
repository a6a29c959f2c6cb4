package io.larder.e2e.cluster.support;

import static io.larder.e2e.cluster.support.Cluster.SYSTEM;
import static org.assertj.core.api.Assertions.assertThat;

import java.lang.reflect.Method;
import java.time.Instant;
import org.junit.jupiter.api.extension.ExtensionContext;
import org.junit.jupiter.api.extension.InvocationInterceptor;
import org.junit.jupiter.api.extension.ReflectiveInvocationContext;

/** Fails a test during which a node plugin has logged a secret or a stack trace. */
public final class PluginLogCheck implements InvocationInterceptor {
  @Override
  public void interceptTestMethod(
      Invocation<Void> test, ReflectiveInvocationContext<Method> method, ExtensionContext context)
      throws Throwable {
    Instant start = Instant.now();
    test.proceed();
    Chart.awaitRollout(); // The test may have replaced a plugin.
    for (String plugin : SYSTEM.names("pods", Cluster.NODE_PLUGINS)) {
      assertThat(SYSTEM.run("logs", plugin, "--container=driver", "--since-time=" + start))
          .doesNotContain("MARKER", "\tat ");
    }
  }
}
