package io.larder.group;

import io.larder.simulation.Seeds;
import io.larder.simulation.Simulator;
import java.lang.reflect.Method;
import java.util.List;
import java.util.stream.Stream;
import org.junit.jupiter.api.extension.ExtendWith;
import org.junit.jupiter.api.extension.Extension;
import org.junit.jupiter.api.extension.ExtensionContext;
import org.junit.jupiter.api.extension.InvocationInterceptor;
import org.junit.jupiter.api.extension.ReflectiveInvocationContext;
import org.junit.jupiter.api.extension.TestTemplateInvocationContext;
import org.junit.jupiter.api.extension.TestTemplateInvocationContextProvider;

/**
 * Runs each {@code @TestTemplate} method of a subclass once for each seed, in a simulator with a
 * new group.
 */
@ExtendWith(SimulatedGroupTestBase.ForEachSeed.class)
abstract class SimulatedGroupTestBase {
  SimulatedGroup group;

  static final class ForEachSeed implements TestTemplateInvocationContextProvider {
    @Override
    public boolean supportsTestTemplate(ExtensionContext context) {
      return true;
    }

    @Override
    public Stream<TestTemplateInvocationContext> provideTestTemplateInvocationContexts(
        ExtensionContext context) {
      return Seeds.first(1).mapToObj(WithSeed::new);
    }
  }

  private record WithSeed(long seed)
      implements TestTemplateInvocationContext, InvocationInterceptor {
    @Override
    public String getDisplayName(int index) {
      return "seed " + seed;
    }

    @Override
    public List<Extension> getAdditionalExtensions() {
      return List.of(this);
    }

    @Override
    public void interceptTestTemplateMethod(
        Invocation<Void> invocation,
        ReflectiveInvocationContext<Method> method,
        ExtensionContext context) {
      var test = (SimulatedGroupTestBase) context.getRequiredTestInstance();
      Simulator.run(
          seed,
          simulator -> {
            try (var group = new SimulatedGroup(simulator)) {
              test.group = group;
              invocation.proceed();
            } catch (Throwable e) {
              throw new AssertionError(e.getMessage(), e);
            }
          });
    }
  }
}
