/** Finds out what is wrong or slow, and says how to mend it. */
package io.larder.doctor;
