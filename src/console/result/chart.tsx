import { useLayoutEffect, useRef } from 'preact/hooks';
import uPlot from 'uplot';
import { isDark } from '../page/theme.js';
import { chartData, chartOptions } from './chart-options.js';
import type { Plot } from './plot.js';

function fit(chart: uPlot, root: HTMLElement): void {
  const legendHeight = root.querySelector<HTMLElement>('.u-legend')?.offsetHeight ?? 0;
  const size = { width: root.clientWidth, height: root.clientHeight - legendHeight };
  if (size.height > 0 && (size.width !== chart.width || size.height !== chart.height)) chart.setSize(size);
}

/** A plot with the same series as the last one only changes the data, so the pointer's readout stays. */
export function Chart({ plot, bars }: { plot: Plot; bars: boolean }) {
  const place = useRef<HTMLDivElement>(null);
  const drawn = useRef<{ plot: Plot; chart?: uPlot }>({ plot }).current;
  const names = plot.series.map(({ name }) => name);
  const isWhole = plot.axis !== 'time' && plot.xs.every(Number.isInteger);
  useLayoutEffect(() => {
    const root = place.current;
    if (!root) return;
    const { color, borderColor, fontFamily } = getComputedStyle(root);
    const look = { bars, isWhole, text: color, grid: borderColor, font: `11px ${fontFamily}` };
    const size = { width: root.clientWidth, height: root.clientHeight };
    drawn.plot = plot;
    const chart = new uPlot(
      { ...chartOptions(() => drawn.plot, look), ...size },
      chartData(plot, bars),
      root,
    );
    drawn.chart = chart;
    // The legend wraps, so its height changes with the page's width and with the values in it.
    const sizes = new ResizeObserver(() =>
      requestAnimationFrame(() => drawn.chart === chart && fit(chart, root)),
    );
    for (const part of [root, ...root.querySelectorAll('.u-legend')]) sizes.observe(part);
    fit(chart, root);
    return () => {
      sizes.disconnect();
      chart.destroy();
      drawn.chart = undefined;
    };
  }, [JSON.stringify([bars, isWhole, isDark.value, plot.axis, plot.xName, plot.parts, names])]);
  useLayoutEffect(() => {
    drawn.plot = plot;
    drawn.chart?.setData(chartData(plot, bars));
  }, [plot]);
  const label = `Chart of ${names.join(', ')} by ${plot.xName}. The table has the same values.`;
  return <div ref={place} class="chart" role="img" aria-label={label} />;
}
