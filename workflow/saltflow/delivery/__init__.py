"""From an ensemble to the forecast that is delivered: blended with statistics, on the fine grid."""
