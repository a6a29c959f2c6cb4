package io.larder.e2e.cluster;

import static java.util.stream.Collectors.joining;

import io.larder.testkit.Command;
import java.lang.reflect.Constructor;
import java.lang.reflect.Method;
import java.util.List;
import org.junit.jupiter.api.extension.ExtensionContext;
import org.junit.jupiter.api.extension.InvocationInterceptor;
import org.junit.jupiter.api.extension.ReflectiveInvocationContext;

/** Adds the cluster's state to a failure, as the cluster is gone when somebody reads that. */
final class ClusterEvidence implements InvocationInterceptor {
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
      failure.addSuppressed(evidence());
      throw failure;
    }
  }

  private static AssertionError evidence() {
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
    var evidence = new AssertionError("resources, troubled pods and warnings:\n" + state);
    evidence.setStackTrace(new StackTraceElement[0]);
    return evidence;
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
