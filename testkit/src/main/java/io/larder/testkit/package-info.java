/** The real programs that tests and benchmarks run against. {@code hack/test.sh} installs them. */
package io.larder.testkit;
