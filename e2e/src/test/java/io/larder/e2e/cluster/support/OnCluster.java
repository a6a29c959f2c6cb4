package io.larder.e2e.cluster.support;

import java.lang.annotation.ElementType;
import java.lang.annotation.Retention;
import java.lang.annotation.RetentionPolicy;
import java.lang.annotation.Target;
import java.util.concurrent.TimeUnit;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Timeout;
import org.junit.jupiter.api.extension.ExtendWith;

/**
 * Marks a class whose tests need the test cluster. The {@link Baseline} is restored before each
 * instance is made, so fields and constructors may use the cluster.
 */
@Target(ElementType.TYPE)
@Retention(RetentionPolicy.RUNTIME)
@Tag("cluster")
@Timeout(value = 20, unit = TimeUnit.MINUTES)
@ExtendWith({Baseline.class, ClusterStateOnFailure.class})
public @interface OnCluster {}
