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

interface ChartProps {
  readonly plot: Plot;
  readonly bars: boolean;
  /** The x at which a line is drawn. */
  readonly marked?: number;
  /** Hears of a click, with the place in `plot.xs` nearest to it. */
  onPick?(index: number): void;
}

function drawMark(chart: uPlot, x = Number.NaN): void {
  const { ctx, bbox, root } = chart;
  const left = chart.valToPos(x, 'x', true);
  if (!(left >= bbox.left && left <= bbox.left + bbox.width)) return;
  ctx.fillStyle = getComputedStyle(root).outlineColor;
  ctx.fillRect(left - devicePixelRatio, bbox.top, 2 * devicePixelRatio, bbox.height);
}

/** A plot with the same series as the last one only changes the data, so the pointer's readout stays. */
export function Chart(props: ChartProps) {
  const { plot, bars, marked } = props;
  const place = useRef<HTMLDivElement>(null);
  const drawn = useRef<ChartProps & { chart?: uPlot }>({ ...props }).current;
  Object.assign(drawn, props);
  const names = plot.series.map(({ name }) => name);
  const isWhole = plot.axis !== 'time' && plot.xs.every(Number.isInteger);
  useLayoutEffect(() => {
    const root = place.current;
    if (!root) return;
    const { color, borderColor, fontFamily } = getComputedStyle(root);
    const look = { bars, isWhole, text: color, grid: borderColor, font: `11px ${fontFamily}` };
    const size = { width: root.clientWidth, height: root.clientHeight };
    const hooks = { draw: [(chart: uPlot) => drawMark(chart, drawn.marked)] };
    const chart = new uPlot(
      { ...chartOptions(() => drawn.plot, look), ...size, hooks },
      chartData(plot, bars),
      root,
    );
    drawn.chart = chart;
    chart.over.onclick = ({ clientX }) =>
      drawn.onPick?.(chart.posToIdx(clientX - chart.over.getBoundingClientRect().left));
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
  useLayoutEffect(() => drawn.chart?.setData(chartData(plot, bars)), [plot, marked]);
  const label = `Chart of ${names.join(', ')} by ${plot.xName}. ${props.onPick ? 'The timeline leads to each time.' : 'The table has the same values.'}`;
  return <div ref={place} class="chart" role="img" aria-label={label} />;
}
