/**
 * Turns collected facts into findings, with no client and no clock. Each link from a pod to its
 * back ends has a class of its own, and {@link io.larder.kubectl.diagnosis.Diagnosis} puts them in
 * order.
 */
package io.larder.kubectl.diagnosis;
