/**
 * Tests of behaviour that depends on the kernel's version. The checks are in {@code
 * kernel-checks.py}, which {@link KernelChecks} runs on this machine's kernel and on an old one.
 */
package io.larder.e2e.kernel;
