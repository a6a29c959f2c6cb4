package io.larder.e2e.cluster.support;

import static java.util.stream.Collectors.joining;

import io.larder.testkit.Command;
import java.lang.reflect.Constructor;
import java.lang.reflect.Method;
import java.util.List;
import org.junit.jupiter.api.extension.ExtensionContext;
import org.junit.jupiter.api.extension.InvocationInterceptor;
import org.junit.jupiter.api.extension.ReflectiveInvocationContext;

/**
 * Attaches the cluster's state to a test's failure, because the cluster is gone by the time
 * somebody reads the report.
 */
final class ClusterStateOnFailure implements InvocationInterceptor {
  private static final int LAST_WARNINGS = 10;

  @Override
  public <T> T interceptTestClassConstructor(
      Invocation<T> setUp,
      ReflectiveInvocationContext<Constructor<T>> constructor,
      ExtensionContext context)
      throws Throwable {
    return proceed(setUp);
  }

  @Override
  public void interceptTestMethod(
      Invocation<Void> test, ReflectiveInvocationContext<Method> method, ExtensionContext context)
      throws Throwable {
    proceed(test);
  }

  private static <T> T proceed(Invocation<T> invocation) throws Throwable {
    try {
      return invocation.proceed();
    } catch (RuntimeException | AssertionError failure) {
      failure.addSuppressed(clusterState());
      throw failure;
    }
  }

  private static AssertionError clusterState() {
    List<String> warnings =
        list(
            "events",
            "--field-selector=type=Warning",
            "--sort-by=.metadata.creationTimestamp",
            "--output=custom-columns=:involvedObject.name,:message");
    String state =
        List.of(
                list("larder"),
                list("pods").stream()
                    .filter(pod -> !pod.matches(".* (\\d+)/\\1 Running 0 .*|.* Completed .*"))
                    .toList(),
                warnings.subList(Math.max(0, warnings.size() - LAST_WARNINGS), warnings.size()))
            .stream()
            .flatMap(List::stream)
            .collect(joining("\n"));
    var clusterState = new AssertionError("resources, troubled pods and warnings:\n" + state);
    clusterState.setStackTrace(new StackTraceElement[0]);
    return clusterState;
  }

  private static List<String> list(String kind, String... flags) {
    return Command.of("kubectl", "get", kind, "--all-namespaces", "--no-headers", flags)
        .run()
        .out()
        .lines()
        .map(line -> line.replaceAll(" +", " "))
        .toList();
  }
}
